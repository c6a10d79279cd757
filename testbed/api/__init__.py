"""What `testbed.__all__` exports."""
