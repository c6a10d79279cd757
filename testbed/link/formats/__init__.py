"""The kinds of frame."""
