"""Hands a receiver the emulator's channel, in the terms that its synchronisation arrived at."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from testbed.dsp.arrays import Complexes, Floats, energy, phasors, power
from testbed.dsp.spatial import mixed
from testbed.errors import InputError
from testbed.link.pulses import Pulse
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.estimator import NOISE_FLOOR
from testbed.receivers.estimators.moving import knot_spacing
from testbed.receivers.estimators.true_channel import TrueChannel
from testbed.receivers.observation import Motion, Observation
from testbed.sync.alignment import in_order
from testbed.sync.knots import ROWS
from testbed.sync.packets.aligner import PacketAligner

_STEPS = 12  # Two grids of this many place the delay to a 144th of a sample.
_LEAST_LIKENESS = 0.7  # Of the measured energy. Another draw of the taps explains far less.
_CLEAN_LEVEL = 0.5  # Of the highest. An estimated mixing leaves the noise more even than that.

# Of cycles a symbol, along the last axis. Before it there may be one of antennas.
Response = Callable[[Floats], Complexes]


class Fitted(NamedTuple):
    gain: complex
    delay_samples: float
    shape: Complexes  # The delayed impulse response, with the pulse.


def true_channel(
    observation: Observation, responses: Sequence[Response], pulse: Pulse, noise_variances: Floats
) -> TrueChannel:
    """One delay and one complex gain, which are the synchroniser's choice, are fitted to the lead.

    Each of the capture's antennas has a response, and a noise variance, which is N0/Es.
    """
    assert observation.prior.lead is not None
    measured, response = observation.prior.lead.equations.taps, _as_mixed(observation, responses)
    gain, _, shape = _fitted(measured, response, pulse, _LEAST_LIKENESS)
    return _handed(gain, shape[np.newaxis], _mixed_noise(observation, noise_variances), None)


def true_moving_channel(
    observation: Observation,
    aligner: PacketAligner,
    responses_at: Callable[[float], Sequence[Response]],
    pulse: Pulse,
    noise_variances: Floats,
    *,
    is_too_fast: bool,
) -> tuple[Observation, PacketAligner, TrueChannel]:
    """`responses_at` takes symbol periods from the packet's start.

    The synchroniser could not tell fading from carrier and clock, so they are found again. Where
    the fading `is_too_fast` for it, its estimate cannot vouch for the profile's channel either.
    """
    prior, spacing, frame = observation.prior, knot_spacing(observation), aligner.frame
    assert prior.lead is not None
    assert prior.taps is not None
    noise_variance = _mixed_noise(observation, noise_variances)

    def response_at(symbols: float) -> Response:
        return _as_mixed(observation, responses_at(symbols))

    in_lead = prior.taps[: frame.lead_symbols // spacing][1:]
    knot = 1 + int(np.argmax(power(in_lead).sum(axis=(1, 2, 3)))) if len(in_lead) else 0
    measured = prior.taps[knot, :, 0] if prior.motion else prior.lead.equations.taps
    middle = knot * spacing if prior.motion else (frame.prefix_symbols + frame.lead_symbols) / 2
    likeness = 0 if is_too_fast else _LEAST_LIKENESS
    delay_samples = _fitted(measured, response_at(middle), pulse, likeness).delay_samples
    # The window opens this long before the first path, and a path's gain applies as it arrives.
    early = delay_samples / ROWS
    gain = _fitted(measured, response_at(middle - early), pulse, likeness).gain
    times = np.arange(0, frame.packet_symbols + spacing, spacing) - early
    samples = ROWS * measured.shape[1]
    shapes = [_shape(response_at(time), pulse, delay_samples, samples) for time in times]
    motion = Motion(spacing, np.zeros(len(times)), np.zeros(len(times)))

    def handed(gain: complex) -> tuple[TrueChannel, ChannelEstimate]:
        truth = _handed(gain, np.array(shapes), noise_variance, motion)
        return truth, truth.first(observation)

    aligner, level = aligner.locked_to(handed(gain)[1])
    return aligner.observation(observation.block), aligner, handed(gain * level)[0]


def _as_mixed(observation: Observation, responses: Sequence[Response]) -> Response:
    mixing = observation.mixing
    assert mixing is not None
    return lambda cycles: mixed(mixing, np.array([each(cycles) for each in responses]))


def _mixed_noise(observation: Observation, variances: Floats) -> float:
    """Where an interferer was turned down, so was the noise, and the two then match the rest."""
    assert observation.mixing is not None
    levels = np.linalg.svd(observation.mixing * np.sqrt(variances), compute_uv=False) ** 2
    return float(levels[levels >= _CLEAN_LEVEL * levels.max()].mean())


def _handed(
    gain: complex, shapes: Complexes, noise_variance: float, motion: Motion | None
) -> TrueChannel:
    """`shapes` is (knots, antennas, samples)."""
    knots, antennas, _ = shapes.shape
    by_row = (gain * shapes).reshape(knots, antennas, -1, ROWS).swapaxes(2, 3)
    taps = by_row.reshape(knots, antennas * ROWS, 1, -1)
    # The pulse alone has an energy of 1/ROWS here.
    noise = max(abs(gain) ** 2 * noise_variance / ROWS, NOISE_FLOOR * energy(taps) / len(taps))
    return TrueChannel(taps.astype(np.complex64), motion=motion, noise_variance=noise)


def _fitted(taps: Complexes, response: Response, pulse: Pulse, likeness: float) -> Fitted:
    if (fitted := fitted_response(in_order(taps), response, pulse, likeness)) is None:
        raise InputError(
            "a +true receiver cannot be given the channel: the samples did not pass through the "
            "profile's channel, or it fades too fast"
        )
    return fitted


def fitted_response(
    measured: Complexes, response: Response, pulse: Pulse, likeness: float = _LEAST_LIKENESS
) -> Fitted | None:
    """The gain and the delay with which a response best matches a measured one."""
    spectrum = _spectrum(response, pulse, samples := measured.shape[-1])[1]
    bins = spectrum.shape[-1]
    products = (fft.fft(measured, bins) * spectrum.conj()).reshape(-1, bins)
    product = fft.fftshift(products.sum(axis=0)).astype(np.complex64)
    # The correlation's peak, on a coarse grid and then on a fine one around that.
    coarse = np.argmax(np.abs(fft.ifft(product, bins * _STEPS))) / _STEPS
    nearby = coarse + np.arange(-_STEPS, _STEPS + 1) / _STEPS**2
    turns = phasors(2 * np.pi / bins * np.outer(nearby, np.arange(bins)))
    delay_samples = float(nearby[np.argmax(np.abs(turns @ product))])
    delay_samples -= bins * (delay_samples > bins / 2)
    shape = _shape(response, pulse, delay_samples, samples)
    gain = complex(np.vdot(shape, measured)) / energy(shape)
    is_like = abs(gain) ** 2 * energy(shape) >= likeness * energy(measured)
    return Fitted(gain, delay_samples, shape) if is_like else None


def _spectrum(response: Response, pulse: Pulse, samples: int) -> tuple[Floats, Complexes]:
    frequency = fft.fftfreq(fft.next_fast_len(8 * samples), 1 / ROWS)
    return frequency, response(frequency) * pulse.spectrum(frequency)


def _shape(response: Response, pulse: Pulse, delay_samples: float, samples: int) -> Complexes:
    frequency, spectrum = _spectrum(response, pulse, samples)
    delayed: Complexes = fft.ifft(spectrum * np.exp(-2j * np.pi * frequency / ROWS * delay_samples))
    return delayed[..., :samples]
