"""Locks to a signal that has no known symbols, and follows it block by block."""
