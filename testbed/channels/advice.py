"""Warns of an emulated channel that will not show what the user expects."""

import numpy as np

from testbed.channels.paths import mean_powers, rms_spread
from testbed.channels.settings import ChannelSettings
from testbed.link.waveform import Waveform

_FLAT_SPREAD_SYMBOLS = 0.1  # The usual rule of thumb for flat fading.
_IGNORED_SHARE = 1e-3  # Echoes 30 dB down lie under the noise of most links.


def channel_warnings(
    settings: ChannelSettings, waveform: Waveform, max_delay_symbols: int
) -> list[str]:
    delays, powers = mean_powers(settings, waveform)
    spread = rms_spread(delays, powers)
    if len(delays) > 1 and spread < _FLAT_SPREAD_SYMBOLS:
        return [
            f"The channel is nearly flat at this symbol rate: its delay spread is {spread:.2f} "
            "symbols, so an equalizer has little to do. Raise the symbol rate or the spread."
        ]
    after = delays - delays[:, np.newaxis]
    held = np.max(((after >= 0) & (after < max_delay_symbols)) @ powers)
    if held < 1 - _IGNORED_SHARE:
        length = int(np.ptp(delays[powers > 0])) + 1
        return [
            f"The channel is longer than the frame allows: {1 - held:.1%} of its power lies beyond "
            f"{max_delay_symbols} symbols. Set frame.max_delay_symbols to {length}."
        ]
    return []
