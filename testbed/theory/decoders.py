"""What a code does in Gaussian noise alone. No formula gives it, so it is simulated, seeded."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from testbed.coding.choice import CodeChoice, code_of, family_of
from testbed.coding.code import Code, hard_bits
from testbed.dsp.arrays import Floats
from testbed.link.constellation import Constellation
from testbed.link.demapping import Demapper
from testbed.theory.error_rates import from_db, to_db

# A point ends after so many failures, or else after a million bits, within these counts.
_ENOUGH_FAILURES, _POINT_BITS, _LEAST_PACKETS, _MOST_PACKETS = 15, 2**20, 15, 200
_STEP_DB, _MOST_STEPS = 0.5, 60
# A long code falls within a tenth of a dB, so the steepest steps are halved: those that fall by
# more than this many deviations of a normal distribution.
_HALVINGS, _STEEP_FALL = 4, 1.2
_DEMAPPINGS = 3  # Beyond QPSK, a symbol's bits help each other.
# A transfer curve averages this many bits. A longer code's curve is only a little sharper.
_TRANSFER_BITS = 2**15
_TRANSFER_STEP_DB, _TRANSFER_LEAD_DB, _SURE_VARIANCE = 0.25, 4, 2e-3


class NoiseAlone(NamedTuple):
    ebn0_db: float
    failed: int
    packets: int


@lru_cache(maxsize=32)
def packet_errors_in_noise(
    choice: CodeChoice, points: Constellation, sent_bits: int
) -> tuple[NoiseAlone, ...]:
    """From capacity up to where no packet fails."""
    code, rng = code_of(choice, sent_bits), np.random.default_rng(0)
    bits_per_symbol = family_of(choice).rate(sent_bits) * points.bits_per_symbol
    most = min(max(_POINT_BITS // sent_bits, _LEAST_PACKETS), _MOST_PACKETS)

    def measured(ebn0_db: float) -> NoiseAlone:
        failed = packets = 0
        while failed < _ENOUGH_FAILURES and packets < most:
            failed += not _trial(code, points, from_db(ebn0_db) * bits_per_symbol, rng)[0]
            packets += 1
        return NoiseAlone(ebn0_db, failed, packets)

    least_db = to_db((2**bits_per_symbol - 1) / bits_per_symbol)
    curve = [measured(_STEP_DB * (least_db // _STEP_DB))]
    while curve[-1].failed and len(curve) < _MOST_STEPS:
        curve.append(measured(curve[-1].ebn0_db + _STEP_DB))
    for _ in range(_HALVINGS):
        falls = [_deviations(a) - _deviations(b) for a, b in pairwise(curve)]
        if max(falls, default=0) > _STEEP_FALL:
            after = int(np.argmax(falls)) + 1
            curve.insert(after, measured((curve[after - 1].ebn0_db + curve[after].ebn0_db) / 2))
    return tuple(curve)


def _deviations(point: NoiseAlone) -> float:
    return float(ndtri((point.failed + 0.5) / (point.packets + 1)))


@lru_cache(maxsize=32)
def decoder_transfer(
    choice: CodeChoice, points: Constellation, sent_bits: int
) -> tuple[Floats, Floats]:
    """SINRs in dB, and the mean posterior variance that the decoder leaves of a symbol at each."""
    family, per_symbol = family_of(choice), points.bits_per_symbol
    length = min(sent_bits, -(-max(_TRANSFER_BITS, family.least_bits) // per_symbol) * per_symbol)
    code, words = code_of(choice, length), min(-(-_TRANSFER_BITS // length), _MOST_PACKETS)
    first_db = to_db(2 ** (family.rate(length) * per_symbol) - 1) - _TRANSFER_LEAD_DB
    sinrs_db, variances = first_db + _TRANSFER_STEP_DB * np.arange(2 * _MOST_STEPS), [1.0]
    for sinr in map(from_db, sinrs_db):
        rng = np.random.default_rng(0)  # The same words and noise at each give a smooth curve.
        variances.append(float(np.mean([_trial(code, points, sinr, rng)[1] for _ in range(words)])))
        if variances[-1] * sinr < _SURE_VARIANCE:
            break
    return sinrs_db[: len(variances) - 1], np.array(variances[1:])


def _trial(
    code: Code, points: Constellation, snr: float, rng: np.random.Generator
) -> tuple[bool, float]:
    """Whether a random word is decoded, and its symbols' mean posterior variance."""
    bits = rng.integers(0, 2, code.information_bits, np.uint8)
    symbols = points.modulate(code.encode(bits))
    noise = rng.standard_normal(2 * len(symbols)).view(complex) * (2 * snr) ** -0.5
    demapper, decoding = Demapper(points, symbols + noise, 1 / snr), None
    for _ in range(_DEMAPPINGS if points.bits_per_symbol > 2 else 1):
        llr = demapper.llr(decoding.extrinsic_llr if decoding else None)
        decoding = code.decode_soft(llr, decoding)
        if is_right := np.array_equal(hard_bits(decoding.information_llr), bits):
            break
    assert decoding is not None
    return is_right, float(demapper.posterior(decoding.extrinsic_llr)[1].mean())
