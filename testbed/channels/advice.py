"""Warns of an emulated channel that will not show what the user expects."""

import numpy as np

from testbed.channels.paths import mean_powers, rms_spread
from testbed.channels.settings import ChannelSettings
from testbed.link.waveform import Waveform

_FLAT_SPREAD_SYMBOLS = 0.1  # The usual rule of thumb for flat fading.
_IGNORED_SHARE = 1e-3  # Echoes 30 dB down lie under the noise of most links.
# Of Doppler in a period of the preamble. Its two periods then keep a correlation of only 0.3.
_MOST_REPEAT_CYCLES = 0.3


def channel_warnings(
    settings: ChannelSettings, waveform: Waveform, max_delay_symbols: int, repeat_symbols: int
) -> list[str]:
    return _of_echoes(settings, waveform, max_delay_symbols) + _of_motion(
        settings, waveform, repeat_symbols
    )


def _of_motion(settings: ChannelSettings, waveform: Waveform, repeat_symbols: int) -> list[str]:
    """Packets that are never found cannot say so themselves."""
    shift_hz = settings.doppler_hz or settings.gaussian_spread_hz / 2**0.5  # Equally wide.
    least_rate_hz = shift_hz * repeat_symbols / _MOST_REPEAT_CYCLES
    if least_rate_hz <= waveform.symbol_rate_hz:
        return []
    return [
        "The channel fades too fast for the preamble, so packets will be missed. Raise "
        f"waveform.symbol_rate_hz to at least {least_rate_hz:,.0f}, or lower the Doppler shift."
    ]


def _of_echoes(settings: ChannelSettings, waveform: Waveform, max_delay_symbols: int) -> list[str]:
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
