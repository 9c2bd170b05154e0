"""The grid, fields on it, and its transforms."""
