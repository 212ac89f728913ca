"""The public calls: labelled data in, labelled result out.

call                    reads and checks the input and the options
test, segment, regions  each runs its method on a `Call`, and builds the result
searches                what `segment` and `regions` share
variables, attributes   what each result holds
judge                   the one error or warning of a call
tree                    repeats a call for each group of a DataTree
"""
