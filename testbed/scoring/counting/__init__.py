"""Accounts for every packet that was sent."""
