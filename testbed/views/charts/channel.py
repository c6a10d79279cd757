"""The channel: one packet's responses, and how they move."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from testbed.channels.emulation import paths_met
from testbed.dsp.arrays import Complexes, Floats, energy, power
from testbed.scoring.display.palette import colour
from testbed.sync.knots import ROWS
from testbed.sync.true_channel import fitted_response
from testbed.views.charts.chart import Chart, Raster, Series
from testbed.views.history import History, Shown, Snapshot, band_response
from testbed.views.spectra import FrequencyAxis

_CYCLES = np.linspace(-0.5, 0.5, 257)  # A symbol.
_GAIN_SPAN_DB, _PATH_SPAN_DB = (-25, 15), (-35, 0)
_TIME_STEPS = 200
_DELAY_LABEL = "Delay, symbols"
_Response = tuple[str, Floats, Floats, Floats]  # Its kind, delays, magnitudes and gains in dB.


def antenna_numbers(shown: Shown) -> list[int]:
    """Those that are alive, as their file numbers them."""
    shares = shown.result.scored.reception.measurements.antenna_shares
    numbers = shown.measurement.capture.channels or range(len(shares))
    return [number for number, share in zip(numbers, shares, strict=False) if share > 0]


def response_charts(shown: Shown | None, antenna: int | None) -> tuple[Chart, Chart]:
    """One antenna's estimate beside any true channel, or with None every antenna's estimate."""
    impulse = Chart("Impulse response", _DELAY_LABEL, "Magnitude")
    frequency = Chart("Frequency response", "Offset, kHz", "Gain, dB", y_span=_GAIN_SPAN_DB)
    if shown is None:
        return impulse, frequency
    axis, alive = (
        FrequencyAxis(shown.measurement.profile.waveform.symbol_rate_hz),
        antenna_numbers(shown),
    )
    chosen, impulses, gains = [antenna] if antenna in alive else alive, [], []
    for number in chosen:
        for kind, delays, magnitudes, gains_db in _responses(shown, number, len(chosen) == 1):
            label = kind + f", antenna {number}" * (len(alive) > 1)
            is_true = kind == "true" and len(chosen) == 1
            look = Series(label, (), (), colour(is_true or chosen.index(number)))
            look = replace(look, line="--") if is_true else look
            impulses.append(replace(look, x=delays, y=magnitudes))
            gains.append(replace(look, x=axis.at(_CYCLES), y=gains_db))
    if not impulses:
        return impulse, frequency
    top = 0.25 * math.ceil(4.2 * max(each.y.max() for each in impulses))
    return (
        replace(impulse, series=impulses, x_span=(-0.5, impulses[0].x[-1] + 0.5), y_span=(0, top)),
        replace(frequency, series=gains, x_label=axis.label, x_span=axis.span),
    )


def _responses(shown: Shown, antenna: int, with_truth: bool) -> Iterator[_Response]:
    """Estimates are scaled to unit energy, and hold the pulse."""
    measurement, reception = shown.measurement, shown.result.scored.reception
    profile, capture, traits = measurement.profile, measurement.capture, measurement.traits
    place, waveform = (
        capture.channels.index(antenna) if capture.channels else antenna,
        profile.waveform,
    )
    met = profile.emulated, waveform, measurement.frame, profile.seed, reception.number
    own_number = capture.antennas[place] if capture.antennas else place
    if not traits.has_waveform:
        paths = paths_met(*met, own_number)
        stems = np.outer(np.abs(paths.gains()), [0, 1, 0]).ravel()
        gains_db = 10 * np.log10(power(paths.response(_CYCLES)) + 1e-6)
        yield "true", np.repeat(paths.delays_symbols, 3), stems, gains_db
        return
    measured = reception.measurements.impulse_responses[place]
    shapes: dict[str, Complexes] = {"estimated": measured}
    if with_truth and traits.knows_channel and not profile.channel.is_plug_in:
        response = paths_met(*met, own_number).response
        if fitted := fitted_response(measured, response, waveform.pulse_shape):
            shapes["true"] = fitted.gain * fitted.shape
    scale = (energy(measured) + 1e-30) ** 0.5
    for kind, shape in shapes.items():
        gains = band_response(shape / scale, waveform.pulse_shape, _CYCLES)
        yield kind, np.arange(len(shape)) / ROWS, np.abs(shape) / scale, 10 * np.log10(gains + 1e-6)


def motion_charts(history: History, symbol_rate_hz: float) -> tuple[Chart, Chart]:
    """Each path's power, and the gain across the band, against the time in the capture."""
    axis, snapshots = FrequencyAxis(symbol_rate_hz), history.snapshots()
    paths = Chart("Paths over time", "Time, s", "Delay, symbols")
    gains = Chart("Frequency response over time", "Time, s", axis.label)
    if not snapshots:
        return paths, gains
    span = snapshots[0].start_s, max(each.end_s for each in snapshots)
    times_s = np.linspace(*span, 2 * _TIME_STEPS + 1)[1::2]
    starts_s = np.array([each.start_s for each in snapshots])
    step_s = (span[1] - span[0]) / _TIME_STEPS
    latest = (snapshots[n] for n in np.searchsorted(starts_s, times_s + step_s / 2) - 1)
    # Between packets nothing is known.
    columns = [
        each if each.end_s > time_s - step_s / 2 else None
        for each, time_s in zip(latest, times_s, strict=True)
    ]
    reach = ROWS * 2 * math.ceil(max(each.reach_samples for each in snapshots) / (2 * ROWS) + 0.5)
    delay_span = -(reach + 0.5) / ROWS, (reach + 0.5) / ROWS
    by_delay = np.full((_TIME_STEPS, 2 * reach + 1), np.nan, np.float32)
    by_frequency = np.full((_TIME_STEPS, len(snapshots[0].gains_db)), np.nan, np.float32)
    for step, each in enumerate(columns):
        if each is not None:
            by_delay[step], by_frequency[step] = _centred(each, reach), each.gains_db
    rasters = (
        Raster("path's power", "dB", by_delay, span, delay_span, _PATH_SPAN_DB),
        Raster("gain", "dB", by_frequency, span, axis.span, (-20, 10)),
    )
    first, second = (
        replace(chart, raster=raster, x_span=span, y_span=raster.y_span)
        for chart, raster in zip((paths, gains), rasters, strict=True)
    )
    return first, second


def _centred(snapshot: Snapshot, reach: int) -> Floats:
    powers_db, first = snapshot.powers_db, snapshot.centre_sample - reach
    column = np.full(2 * reach + 1, _PATH_SPAN_DB[0], np.float32)
    held = powers_db[max(first, 0) : first + len(column)]
    column[max(-first, 0) :][: len(held)] = held
    return column
