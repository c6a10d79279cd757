"""Searches for frames: by a preamble that repeats, or by any known symbols."""
