"""Low-density parity-check codes: our own, and a user's."""
