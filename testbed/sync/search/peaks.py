"""Chooses which peaks of the correlation with the known symbols are frames."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from testbed.dsp.arrays import Complexes, Floats, Integers, Mask, energy, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.formats.described import DescribedFormat
from testbed.sync.knots import ROWS
from testbed.sync.tracking.symbol_rate import MOST_RATE_ERROR

# With so many known symbols, data never reaches this share of a frame's peak by chance. The known
# symbols themselves do not at a lag where they resemble each other by less than the last share.
TELLING_SYMBOLS, _NEIGHBOUR_SHARE, _LOBE_SHARE = 48, 0.6, 0.15


class Peaks:
    """Lags count samples, at `ROWS` a symbol."""

    def __init__(
        self, frame: DescribedFormat, groups: list[Integers], window: int, taps: int
    ) -> None:
        length, head = frame.packet_symbols, frame.shortest.block.known[0]
        apart = max(length // 2, length - window - 2 - int(MOST_RATE_ERROR * length))
        # The lags at which the known symbols, or the data, may pass for a second frame.
        shadow = np.ones(apart, bool)
        if sum(map(len, groups)) >= TELLING_SYMBOLS:
            shadow = maximum_filter1d(
                _lobes(np.pad(head, (0, length - len(head))), groups), 4 * taps + 1
            )[:apart]
        if frame.settings.variable_length:
            shadow[len(head) - 1 :] = False
        self._is_shadow = shadow.repeat(ROWS)
        self.apart_symbols = len(head) - (length - apart)  # Whole frames lie no closer.
        self.nearest_symbols = int(np.argmin([*shadow, False]))

    def chosen(self, lags: Integers, likeness: Floats, support: Floats | float = 0.0) -> list[int]:
        """Strongest first, each keeping others a frame away: side lobes can be nearly as high.

        Lost samples bring frames closer, so a strong peak is kept where no side lobe can lie.
        `support` is whatever else speaks for each.
        """
        reach, kept = len(self._is_shadow), []
        needed = np.zeros(lags.max(initial=0) + 2 * reach)
        shadow = np.concatenate([self._is_shadow[:0:-1], self._is_shadow])
        for index in np.argsort(-likeness - support, kind="stable").tolist():
            if likeness[index] > needed[(lag := int(lags[index])) + reach]:
                around = needed[lag + 1 : lag + 2 * reach]
                least = np.where(shadow, np.inf, _NEIGHBOUR_SHARE * likeness[index])
                np.maximum(around, least, out=around)
                kept.append(lag)
        return sorted(kept)


def _lobes(known: Complexes, groups: list[Integers]) -> Mask:
    length = len(known)
    bins, lobes = fast_length(2 * length), np.zeros(length)
    for group in groups:
        pattern = np.zeros(bins, complex)
        pattern[group] = known[group]
        shares = power(idft(dft(known, bins) * dft(pattern).conj())) / energy(pattern)
        lobes += shares[:length] + shares[-np.arange(length)]
    is_lobe: Mask = lobes > _LOBE_SHARE * sum(energy(known[group]) for group in groups)
    # A chirp has lobes on other carriers, as far as it is long.
    is_lobe[: np.ptp(groups[0])] = True
    return is_lobe
