"""The settings of an experiment, and how they are read."""
