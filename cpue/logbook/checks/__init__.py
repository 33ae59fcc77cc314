"""Check a logbook's records against themselves. Each check gives notices, and changes nothing."""
