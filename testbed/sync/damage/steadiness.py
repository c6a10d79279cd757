"""Whether a signal's level holds. Where it does not, a fade can mimic anything sudden."""

from testbed.dsp.arrays import Floats

# A noise-like signal's power over 48 symbols is known to a fifth, and seldom spans more than this.
_WINDOW_SYMBOLS, _MOST_RATIO = 48, 2.2
_MOST_WINDOWS = 10
REACH_SYMBOLS = _MOST_WINDOWS * _WINDOW_SYMBOLS  # Two cycles of the fastest fading followed.


def is_steady(powers: Floats) -> bool:
    """`powers` has a value for each symbol period. The windows count back from its end."""
    window = max(_WINDOW_SYMBOLS, len(powers) // _MOST_WINDOWS)
    whole = powers[len(powers) % window :].reshape(-1, window).sum(axis=1)
    return len(whole) > 1 and bool(whole.max() < _MOST_RATIO * whole.min())
