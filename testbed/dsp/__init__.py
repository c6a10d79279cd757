"""Arrays, transforms and solvers that know nothing of packets."""
