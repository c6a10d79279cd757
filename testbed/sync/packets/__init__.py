"""Reads our own packets, whose preamble and header come first."""
