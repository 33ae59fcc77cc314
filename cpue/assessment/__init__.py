"""Population models fitted to catches and indices."""
