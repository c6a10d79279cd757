"""Cancellers turn beliefs and a channel estimate into unbiased estimates. They hold no state."""
