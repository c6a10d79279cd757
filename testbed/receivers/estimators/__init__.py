"""Estimators give the channel and the noise, at first and after each pass."""
