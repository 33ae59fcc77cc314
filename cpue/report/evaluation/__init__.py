"""The page of an evaluation, and its tables as people read them."""
