"""A table's rows, and their file."""
