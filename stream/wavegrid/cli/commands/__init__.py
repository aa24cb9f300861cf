"""One module for each command, with a function of the same name.

Every module here is imported for `--help`, so heavy imports go inside the function.
"""
