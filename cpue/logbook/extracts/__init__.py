"""New Zealand catch-effort extracts, whose events, catches and vessels come in separate tables."""
