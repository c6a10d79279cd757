"""What helps a frame that is short beside its channel, and so learns the taps poorly."""

import numpy as np

from testbed.dsp.arrays import Complexes, energy, power
from testbed.link.block import Block
from testbed.receivers.channel_estimate import ChannelEstimate

# A delay is worth its place with this many times the power of its error. Twice would be right if
# all the symbols were known.
_DELAY_COST = 3
_TAIL_SYMBOLS = 1  # Of the pulse, which sinks under the error before it ends.
_LEAST_CLOSING, _MOST_CLOSING = 8, 128  # Fewer pass by chance, and more would slow the reading.
_SURE_DEVIATIONS = 3
_CLOSING_MISS = 0.3  # From a correlation of 1. A step of 20° in the phase fails this.


def busy_delays(channel: ChannelEstimate) -> range:
    """The stretch of the window that holds the paths. It may reach past an end."""
    error = channel.n0 / len(channel.observation.block)
    gains = np.append(0, np.cumsum(power(channel.taps).mean(axis=(0, 1, 2)) / error - _DELAY_COST))
    stop = int(np.argmax(gains - np.minimum.accumulate(gains)))
    return range(int(np.argmin(gains[: stop + 1])) - _TAIL_SYMBOLS, stop + _TAIL_SYMBOLS)


def closing_symbols(block: Block, after: Complexes) -> Complexes:
    """The frame's own preamble, if the soft symbols `after` it show that the next one starts there.

    Where frames run back to back, it trains the end of this one as well.
    """
    preamble = block.known[0, : min(block.data_positions[0], _MOST_CLOSING)]
    seen = preamble[: len(after)]
    if np.count_nonzero(seen) < _LEAST_CLOSING:
        return preamble[:0]
    heard = after[: len(seen)]
    correlation = complex(np.vdot(seen, heard)) / energy(seen)
    deviation = (energy(heard - correlation * seen) / len(seen) / energy(seen)) ** 0.5
    is_there = abs(correlation) > _SURE_DEVIATIONS * deviation
    is_in_step = abs(correlation - 1) < _CLOSING_MISS + 2 * deviation
    return preamble if is_there and is_in_step else preamble[:0]
