"""Sources that must be worked into records of catch and effort: dive loggers and timed swims."""
