"""The public calls: labelled data in, labelled result out.

call                    reads and checks the input and the options
test, segment, regions  each runs its method on a `Call`, and builds the result
searches                what `segment` and `regions` share
variables, attributes   what each result holds
review                  turns the flags and faults of a batch into one warning or error
tree                    repeats a call for each group of a DataTree
"""
