"""Results and the folders that hold them.

`result` has the base class of every result, and `load`. `writing` and `reading` put a result
into a folder and get it back. `overwriting` makes sure that a new run loses none of a user's files.
"""
