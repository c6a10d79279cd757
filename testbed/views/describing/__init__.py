"""Helps to describe a recording's frame: its fields, suggestions, and the correlation."""
