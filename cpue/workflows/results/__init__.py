"""What the workflows return: one base, `Result`, and a class for each command."""
