"""Draws results, and lays them out as HTML."""
