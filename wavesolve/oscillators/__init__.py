"""The harmonic oscillator, stepped exactly."""
