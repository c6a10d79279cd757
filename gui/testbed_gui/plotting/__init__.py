"""Draws a chart on the screen, where it can be zoomed and read."""
