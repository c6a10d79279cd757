"""Reads a frame that is described by its known symbols."""
