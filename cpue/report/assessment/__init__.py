"""The report of an assessment. A module named after a kind of model adds its own sections."""
