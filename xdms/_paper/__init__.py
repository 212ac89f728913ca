"""The test of Wang and Feng (2023), called "the paper" throughout. Start at `method`.

A cell's CUSUM at a split is the sum of its standardised values before that split. With k of n
steps before it, C²(k) = CUSUM² · n / (k (n − k)) for γ = 0.5, and CUSUM² / n for γ = 0. The max
test takes the largest C over cells and splits. The sum test adds up C² over both.
"""
