"""Compares passes with what was sent, and adds up the report."""
