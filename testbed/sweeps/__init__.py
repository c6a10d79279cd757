"""Grids of measurements: running, storing and drawing them."""
