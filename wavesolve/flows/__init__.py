"""The linear part of an equation, advanced exactly. A flow owns the state."""
