"""Estimates a signal's waveform and frame from its samples alone."""
