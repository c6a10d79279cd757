"""Measures the antennas' figures in docs/figures.md, through the tests' own channel.

python -m benchmarks.antennas [NAME]...
"""

import time

import numpy as np

from benchmarks.running import run_chosen
from tests.support.antennas import Link, replayed
from tests.support.outside import qpsk_ber

PACKETS_A_DRAW = 5


def _measure(ebn0s_db, interferer_db=None, draws=100) -> None:
    """All the antennas, and the first alone. Each draw has new taps, offsets and interferer."""
    link, wrong = Link(np.random.default_rng(0), PACKETS_A_DRAW), np.zeros(2)
    for _ in range(draws):
        heard = link.heard(ebn0s_db, interferer_db)
        wrong += link.errors(heard), link.errors(heard[:1])
    together, alone = wrong / (draws * link.bits)
    bound = qpsk_ber(10 * np.log10(np.sum(10 ** (np.array(ebn0s_db) / 10))))
    print(
        f"{ebn0s_db} dB, interferer {interferer_db} dB: BER {together:.2e}, "
        f"the first alone {alone:.2e}, bound without an interferer {bound:.2e}",
        flush=True,
    )


def combining() -> None:
    _measure([5, 5])
    _measure([8, -7])
    _measure([-1] * 8, draws=40)


def nulling() -> None:
    _measure([8, 8], 0)
    _measure([8, 8], 20)
    _measure([3] * 4, 20, draws=40)


def speed() -> None:
    link = Link(np.random.default_rng(0), 50)
    for antennas in 1, 2, 4, 8:
        heard, times_s = link.heard([8 - 10 * np.log10(antennas)] * antennas), []
        for _ in range(3):
            start_s = time.process_time()
            replayed(heard, receivers=["iterated-soft"], workers=1)
            times_s.append(time.process_time() - start_s)
        print(f"{antennas} antennas: {1e3 * min(times_s) / len(link.spans):.1f} ms a packet")


if __name__ == "__main__":
    run_chosen([combining, nulling, speed])
