"""Each module defines `command`, and imports what is slow to load inside it."""
