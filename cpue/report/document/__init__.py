"""A project's Word document: what it says (`paper`, `methods`) and how it is laid out (`word`)."""
