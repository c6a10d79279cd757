"""First estimates of symbols that nothing is known of, with their carrier."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import Complexes, energy, mean_of, past_peak, phasors, power, single, tone
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block
from testbed.link.pulses import Pulse
from testbed.sync.alignment import Alignment
from testbed.sync.knots import ROWS, as_rows

_SYMBOLS_A_WEIGHT = 24  # With fewer, the filter starts to bend noise into a constellation.
_MOST_WEIGHTS, _FIRST_DELAYS = 122, (9, 17, 33)  # It then opens most channels of 16 taps.
_MOST_ROUNDS, _SETTLED = 15, 1e-4  # The last is the change of a symbol's estimate, as a power.
_RIDGE = 0.01  # The matched filter left nothing outside its band, where a fit must not run wild.
_MOST_SYMBOLS = 4096  # That are handed on. One carrier must hold for them all.
_LINE_LEVEL = 14  # Over the periodogram's mean, which noise reaches once in a million bins.
_MOST_CYCLES = 1 / 8  # A symbol. The spectrum has given the centre better than this.
_MOST_SIZE = 1.6  # A click must not outweigh many symbols.


class BlindStart(NamedTuple):
    soft: Complexes
    variance: float
    carrier_per_symbol: float  # That the alignment left, in cycles.


def blind_start(block: Block, coarse: Alignment, first: int, pulse: Pulse) -> BlindStart | None:
    """Of a block whose strongest path starts about this period. None if it shows no carrier.

    Raised to their order of symmetry, the symbols leave a line (Viterbi and Viterbi, 1983).
    """
    points, inputs, rows = (
        block.constellation,
        _inputs(block, coarse, first, pulse),
        len(coarse.rows),
    )
    soft = _equalized(
        inputs, inputs[np.argmax(power(inputs[:rows, :_MOST_SYMBOLS]).sum(axis=1))], rows
    )
    soft, inputs = soft[:_MOST_SYMBOLS], inputs[:, :_MOST_SYMBOLS]
    # APSK's line is that of its outer ring. Two real symbols may have passed for one of QPSK.
    orders, is_real = (
        [points.symmetry * n for n in (1, 2, 3)],
        abs(np.mean(points.points**2)) > 0.99,
    )
    best = max(orders, key=lambda n: abs(_raised(points.points, n).sum()) / n)
    level, cycles, phase_rad, order = max(
        _line(soft, each) for each in ((2, 4) if is_real else (best,))
    )
    if not level > _LINE_LEVEL:
        return None
    undoing = tone(-2 * np.pi * cycles, len(soft), -phase_rad)
    own_rad = np.angle(_raised(points.points, best).sum()) / best
    if is_real:  # The real and the imaginary parts then each have weights of their own.
        parts = np.stack([(inputs := inputs * undoing).real, inputs.imag], axis=1)
        soft = _equalized(parts.reshape(-1, len(soft)), (soft * undoing).real, 2 * rows)
        soft = soft * phasors(np.array([own_rad]))
    else:
        turns = phasors(own_rad + 2 * np.pi / order * np.arange(order // points.symmetry))
        versions = (soft * undoing * each for each in turns)
        soft = min(versions, key=lambda each: energy(each - points.slice(each)))
    share = float(np.clip(_cumulant(soft) / _cumulant(points.points), 0.1, 0.99)) ** 0.5
    soft = block.first(len(soft)).scrambled(soft / np.float32(share**0.5))
    return BlindStart(soft, (1 / share - 1) * (1 + is_real), cycles)


def _inputs(block: Block, coarse: Alignment, first: int, pulse: Pulse) -> Complexes:
    """(weights, symbols): the matched filter's descrambled rows, the nearest delays first."""
    count, samples = len(block), coarse.samples
    shape = pulse.spectrum(np.fft.fftfreq(bins := fast_length(samples.shape[1]), 1 / ROWS))
    rows = as_rows(single(idft(dft(samples, bins) * single(shape.conj()), samples.shape[1])))
    reach = min(count // _SYMBOLS_A_WEIGHT, _MOST_WEIGHTS) // len(rows) // 2
    starts = first + np.array(sorted(range(-reach, reach + 1), key=abs))
    inputs: Complexes = np.concatenate([rows[:, each : each + count] for each in starts])
    inputs *= block.phasors.conj()
    return inputs


def _equalized(inputs: NDArray[Any], soft: NDArray[Any], rows: int) -> NDArray[Any]:
    """By the super-exponential algorithm (Shalvi and Weinstein, 1993): least squares onto the
    fourth cumulant of the filter's own output. They may all be real.

    The filter starts short. A long one would fit the noise while that cumulant is still weak.
    """
    normal, soft = (
        (inputs @ inputs.conj().T).astype(np.result_type(inputs, float)),
        _at_unit_power(soft),
    )
    normal += (_RIDGE * normal.trace() / len(normal) + 1e-20) * np.eye(len(normal))
    gaussian = 2 if np.iscomplexobj(inputs) else 3  # The fourth moment.
    for size in sorted({min(each * rows, len(inputs)) for each in (*_FIRST_DELAYS, len(inputs))}):
        used, inverse = inputs[:size], np.linalg.inv(normal[:size, :size]).astype(inputs.dtype)
        for _ in range(_MOST_ROUNDS):
            target = soft.conj() * (gaussian - (soft * soft.conj()).real)
            before, soft = soft, _at_unit_power((inverse @ (used @ target)).conj() @ used)
            if 1 - abs(np.vdot(before, soft)) / len(soft) < _SETTLED / 2:
                break
    return soft


def _at_unit_power(values: NDArray[Any]) -> NDArray[Any]:
    scaled: NDArray[Any] = values / np.float32(np.linalg.norm(values) / len(values) ** 0.5 + 1e-15)
    return scaled


def _cumulant(values: Complexes) -> float:
    """At unit power. Gaussian errors lower it by the square of the signal's share."""
    return mean_of(power(values) ** 2) - 2 - abs(complex(np.mean(values**2))) ** 2


def _raised(values: Complexes, order: int) -> Complexes:
    sizes = np.minimum(np.abs(values), _MOST_SIZE) ** min(order, 4)
    return single(sizes * phasors(order * np.angle(values)))


def _line(soft: Complexes, order: int) -> tuple[float, float, float, int]:
    """Its height over the mean, the carrier's cycles a symbol and first phase, and this order."""
    values = _raised(soft, order)
    sizes = np.abs(dft(values, bins := fast_length(4 * len(values))))
    best = int(np.argmax(sizes * (np.abs(np.fft.fftfreq(bins)) < order * _MOST_CYCLES)))
    past = past_peak(sizes.take([best - 1, best, best + 1], mode="wrap"), 1)
    cycles = ((best + past) / bins + 0.5) % 1 - 0.5
    phase_rad = float(np.angle(np.vdot(tone(2 * np.pi * cycles, len(values), 0.0), values)))
    return (
        float(sizes[best] ** 2 / (energy(values) + 1e-30)),
        cycles / order,
        phase_rad / order,
        order,
    )
