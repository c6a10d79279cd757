"""What one packet shows of the oscillators and the channel."""

import cmath
import math
from typing import Literal, Self

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, block_powers, energy, past_peak, power, single
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.dsp.spatial import mixed
from testbed.dsp.transforms import dft
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.estimator import NOISE_FLOOR
from testbed.records import record, replace
from testbed.sync.alignment import Alignment, in_order
from testbed.sync.disturbance.findings import Findings
from testbed.sync.echoes import Overlong
from testbed.sync.knots import ROWS
from testbed.sync.tracking.drift import clock_drift, fading_spread_cycles
from testbed.sync.tracking.steady import steadied

_MOST_STRETCHES = 48  # For theory, which takes as long for each as for a still packet.
_PATH_OVER_ERROR = 4  # Averaged over two symbols, an estimate's error seldom stands so high.
# Of the Doppler spread. Past the first, the spectrum's edge is more than straight lines can follow.
# The second is unknown taps a symbol, where a default packet's training no longer starts the loop.
_MOST_CYCLES_A_KNOT, _MOST_UNKNOWNS = 0.1, 0.03
# With less training the loop fails sooner. It then leaves this many times the noise unexplained,
# which is put down to the fading where the block lasts this many of its cycles.
_LOST_NOISE, _NOTABLE_CYCLES = 3, 0.25


@record
class Measurements:
    carrier_cycles: float
    symbol_period_samples: float
    # The centre of the first symbol on the strongest path, from the capture's first sample.
    start_sample: float
    snr: float  # Es/N0, of all the antennas together.
    power_response: Floats  # (stretches of the block, bins). A still channel has one.
    impulse_responses: Complexes  # (the capture's antennas, half symbols), with the pulse.
    delay_variance: float = 0.0  # In symbols squared, with the pulse's own.
    doppler_spread_cycles: float = 0.0  # Twice the spectrum's deviation, in cycles a symbol.
    clock_deviation: float = 0.0  # Of the period, as a share, where fading blurs it.
    # In a described frame: 1 where the data lies on the constellation, −1 halfway between.
    data_fit: float = 1.0
    # Whether the known symbols seem to be gone from some point of the block on.
    training_vanishes: bool = False
    # Set where much of the channel lies outside the receiver's window.
    overlong: Overlong | None = None
    is_too_fast: bool = False
    ends_whole: bool = False  # In a described frame: whether its very last symbol is surely there.
    quiet_noise: float | None = None  # N0 beside the frame, on the scale of its observation.
    # A frame too weak to fix its carrier borrows a neighbour's, or keeps what tracking gave.
    carrier_source: Literal["own", "borrowed", "guessed"] = "own"
    # Each antenna's own Es/N0 as a share of `snr`. With an interferer nulled they sum to under 1.
    antenna_shares: tuple[float, ...] = (1.0,)
    gain_change: float = 0.0  # As `Alignment` has it.
    drift_cycles: float = 0.0  # Of `carrier_cycles`, a sample. 0 unless the frame alone shows it.

    @classmethod
    def of(
        cls, alignment: Alignment, start_symbols: float, snr: float, taps: Complexes, error: float
    ) -> Self:
        """`taps` is (knots, rows, delays), each with an error of power `error`.

        `start_symbols` is the delay of the strongest path, from the alignment's first sample.
        """
        shares, response = _by_antenna(alignment, taps, error)
        return cls(
            alignment.measured_carrier_cycles,
            alignment.symbol_period_samples * (1 - alignment.late_per_symbol),
            alignment.sample_of(start_symbols),
            snr,
            power_response(taps),
            response,
            _delay_variance(delay_profile(taps), error * alignment.antennas),
            antenna_shares=shares,
            drift_cycles=alignment.drift_cycles,
        )

    @property
    def start_doubt_symbols(self) -> float:
        """The next frame's strongest path may be another, and equal paths lie two spreads apart."""
        return 3 * math.sqrt(self.delay_variance)

    @property
    def flatness(self) -> float:
        """The share of the band that the channel fills. A narrow one has few free values."""
        response = self.power_response.astype(float)
        return float(np.mean(response) ** 2 / np.mean(response**2))

    def through(self, alignment: Alignment, snr: float, taps: Complexes, error: float) -> Self:
        """With other taps, as `of` takes them."""
        shares, response = _by_antenna(alignment, taps, error)
        return replace(
            self,
            snr=snr,
            power_response=power_response(taps),
            impulse_responses=response,
            delay_variance=_delay_variance(delay_profile(taps), error * alignment.antennas),
            antenna_shares=shares,
        )

    def realigned(
        self, alignment: Alignment, channel: ChannelEstimate, start_symbols: int = 0
    ) -> Self:
        """With the carrier, the clock and any fading, as a later fit has them."""
        late_per_symbol, deviation = alignment.late_per_symbol, 0.0
        measured = replace(self, doppler_spread_cycles=0.0, is_too_fast=False)
        if channel.motion is not None:
            measured = replace(measured, snr=channel.received_snr)
            if steady := steadied(alignment, channel, start_symbols):
                measured = replace(measured, gain_change=steady[0].gain_change)
            else:
                measured = measured.in_motion(channel)
            if self.clock_deviation:  # Moving taps gave it then too, and they hardly gain.
                return measured
            alignment = alignment.turned(turn_per_symbol_rad(channel))
            late_per_symbol, deviation = clock_drift(channel)
        return replace(
            measured,
            carrier_cycles=alignment.measured_carrier_cycles,
            symbol_period_samples=alignment.symbol_period_samples * (1 - late_per_symbol),
            clock_deviation=deviation,
            gain_change=measured.gain_change or alignment.gain_change,
            drift_cycles=alignment.drift_cycles,
        )

    def scaled(self, samples: int, pulses: int, shift_cycles: float) -> Self:
        """Where each sample stood for so many, taken this far off centre, and each symbol of the
        profile for so many of these.
        """
        return replace(
            self,
            carrier_cycles=self.carrier_cycles / samples + shift_cycles,
            drift_cycles=self.drift_cycles / samples**2,
            symbol_period_samples=self.symbol_period_samples * samples * pulses,
            start_sample=self.start_sample * samples,
            snr=self.snr * pulses,
            impulse_responses=self.impulse_responses[:, ::pulses],
            delay_variance=self.delay_variance / pulses**2,
            doppler_spread_cycles=self.doppler_spread_cycles * pulses,
            overlong=self.overlong
            and self.overlong._replace(symbols=self.overlong.symbols // pulses),
        )

    def cleaned(self, findings: Findings | None) -> Self:
        """Of samples from which this was removed, which changed their noise."""
        if not (findings and findings.kept_share):
            return self
        is_ringing = self.overlong is not None and self.overlong.is_ringing(findings.kept_share)
        overlong = None if is_ringing else self.overlong
        return replace(self, snr=self.snr * findings.noise_gain, overlong=overlong)

    def in_motion(self, channel: ChannelEstimate) -> Self:
        """With what a channel that was followed shows of its fading."""
        assert channel.motion is not None
        inside, spacing = channel.block_taps[:, :, 0], channel.motion.spacing
        spread, powers = fading_spread_cycles(channel), channel.delay_powers
        paths = float(powers.sum() ** 2 / (powers @ powers))
        observation = channel.observation
        unexplained = channel.residual_power / observation.received_power if channel.beliefs else 0
        is_lost = unexplained > _LOST_NOISE * (
            1 / (1 + self.snr / len(observation.samples)) + NOISE_FLOOR
        )
        return replace(
            self,
            power_response=power_response(inside[:: -(-len(inside) // _MOST_STRETCHES)]),
            doppler_spread_cycles=spread,
            is_too_fast=spread * spacing > _MOST_CYCLES_A_KNOT
            or spread * paths > _MOST_UNKNOWNS
            or (is_lost and spread * len(observation.block) > _NOTABLE_CYCLES),
        )


def _by_antenna(
    alignment: Alignment, taps: Complexes, error: float
) -> tuple[tuple[float, ...], Complexes]:
    """`antenna_shares` and `impulse_responses`, in the capture's own antennas."""
    if len(alignment.baseband) == 1:
        return (1.0,), in_order(taps[0])
    own = mixed(alignment.unmixing, taps.swapaxes(0, 1).astype(complex))
    noise = power(alignment.unmixing.astype(complex)).sum(axis=1)
    is_live, excess = alignment.mixing.any(axis=0), error * own.size / len(noise)
    # The taps' error is mixed as the noise is. An antenna that hears less than that keeps a little.
    heard = power(own).reshape(len(noise), -1).sum(axis=1) / (noise + 1e-300)
    heard = np.maximum(heard - excess, 0.01 * heard + 1e-30) * is_live
    together = max(energy(taps) - excess * alignment.antennas, float(heard.max()))
    return tuple((heard / together).tolist()), in_order(own[:, 0])


def turn_per_symbol_rad(channel: ChannelEstimate) -> float:
    """The centre of a moving channel's Doppler spectrum."""
    assert channel.motion is not None
    return cmath.phase(np.vdot(channel.taps[:-1], channel.taps[1:])) / channel.motion.spacing


def power_response(taps: Complexes) -> Floats:
    """|A|² over the rows of (knots, rows, delays), fine enough for theory to find its nulls."""
    responses = dft(single(taps), max(256, 4 * taps.shape[2]))
    return np.array([block_powers(each, 1) for each in responses]) + np.float32(1e-30)


@compiled
def _delay_profile(taps: Complexes) -> Floats:
    knots, rows, delays = taps.shape
    powers = np.zeros(ROWS * delays)
    for knot in range(knots):
        for row in range(rows):
            for delay in range(delays):
                powers[ROWS * delay + row % ROWS] += squared(taps[knot, row, delay]) / knots
    return powers


def delay_profile(taps: Complexes) -> Floats:
    """The mean power of (knots, rows, delays) at each sample's delay."""
    return _delay_profile(single(taps))


def strongest_delay(taps: Complexes) -> float:
    """Of (knots, rows, delays), in symbols."""
    profile = delay_profile(taps)
    best = int(profile.argmax())
    return (best + past_peak(np.sqrt(profile), best)) / ROWS


@compiled
def _delay_variance(profile: Floats, error: float) -> float:
    """Of the delays that hold a path. The error alone would weigh heavily at the window's ends."""
    nearby, strongest = np.zeros(len(profile)), 0.0
    for n in range(len(profile)):
        for other in range(max(0, n - ROWS), min(n + ROWS, len(profile))):
            nearby[n] += profile[other] / (2 * ROWS)
        strongest = max(strongest, nearby[n])
    total = first = second = 0.0
    for n in range(len(profile)):
        held = profile[n] * (nearby[n] >= min(_PATH_OVER_ERROR * error, strongest)) + 1e-30
        total, first, second = total + held, first + held * n, second + held * n * n
    return max(second / total - (first / total) ** 2, 0.0) / ROWS**2
