"""The warnings and caveats that go with the figures."""
