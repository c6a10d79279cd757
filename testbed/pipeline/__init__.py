"""From a profile to samples, and from samples to passes."""
