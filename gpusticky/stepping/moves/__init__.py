"""The moves that steps are made of, each a class in a file of its own. A scheme lists the ones that it takes.

The files with no such class hold parts that the moves use.
"""
