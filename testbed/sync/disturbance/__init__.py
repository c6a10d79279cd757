"""What arrives beside the signal and white noise: other signals, and the radios' own flaws."""
