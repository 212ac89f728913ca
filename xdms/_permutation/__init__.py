"""The paper's statistics, ranked among those of the record with its steps shuffled.

Start at `method`.
"""
