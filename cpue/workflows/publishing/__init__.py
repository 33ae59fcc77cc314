"""Each command with `--public`."""
