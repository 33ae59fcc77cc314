"""Each command as a Python call: read the input, do the work, write the result folder."""
