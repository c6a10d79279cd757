"""The classical receivers that the iterated ones are compared with."""
