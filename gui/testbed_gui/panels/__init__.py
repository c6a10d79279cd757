"""The panels that the window shows."""
