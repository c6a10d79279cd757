"""Receivers that users write: what they see, their checks, and the loop to borrow."""
