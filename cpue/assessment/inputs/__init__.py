"""Reading and checking a stock's catches and indices."""
