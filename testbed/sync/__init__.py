"""From a stream of samples to synchronised packets."""
