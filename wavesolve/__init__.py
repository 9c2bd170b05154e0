"""Waves on a regular grid, with no time-step error."""
