"""Finds samples that were dropped, inserted, zeroed or repeated inside a frame.

Each test needs proof that no channel could give, since a fade's errors belong in the BER.
"""
