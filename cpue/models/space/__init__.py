"""Where records and prediction cells lie, and how large the cells are."""
