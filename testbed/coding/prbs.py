"""The test patterns of ITU-T O.150 and of signal generators."""

from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Bits


class Prbs(NamedTuple):
    """bit[n] = bit[n − degree] + bit[n − tap]."""

    degree: int
    tap: int

    def following(self, first: Bits, count: int) -> Bits:
        """So many bits, from the `first` of them, which are `degree`."""
        bits, made = np.resize(first, max(count, self.degree)), self.degree
        while made < count:
            # The polynomial's square holds too, and makes twice as many bits at a time.
            scale = 1 << (made // self.degree).bit_length() - 1
            far, near = made - scale * self.degree, made - scale * self.tap
            more = min(scale * self.tap, count - made)
            bits[made : made + more] = bits[far : far + more] ^ bits[near : near + more]
            made += more
        return bits[:count]

    def moved(self, first: Bits, shift: int) -> Bits:
        """The first bits of the sequence that starts so much later, or earlier."""
        if shift < 0:
            return Prbs(self.degree, self.degree - self.tap).moved(first[::-1], -shift)[::-1]
        return self.following(first, shift + self.degree)[shift:]


PRBS = {
    f"prbs-{degree}": Prbs(degree, tap)
    for degree, tap in ((7, 6), (9, 5), (11, 9), (15, 14), (23, 18), (31, 28))
}
