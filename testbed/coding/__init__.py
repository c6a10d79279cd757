"""Codes, checksums and the air format's fixed sequences."""
