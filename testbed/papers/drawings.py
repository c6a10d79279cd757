"""The kinds of figure that the papers have. All show bit errors, where some papers show symbols."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy import fft

from testbed.channels.paths import draw_paths
from testbed.dsp.arrays import power
from testbed.link.constellation import QPSK
from testbed.profile.loading import flat_layer
from testbed.profile.model import Profile
from testbed.scoring.display.axes import add_key, draw_measured, draw_theory, new_axes
from testbed.scoring.display.palette import colour
from testbed.scoring.expectation import kalman_errors, users_sinr
from testbed.sweeps import figures
from testbed.sweeps.curves import axis_label, curves_of, x_key_of
from testbed.sweeps.grid import Grid
from testbed.sweeps.results import EBN0, Results, setting_label
from testbed.theory.error_rates import bit_error_rate, from_db, to_db
from testbed.theory.prediction import Sinr, channel_sinr, severe_isi_sinr

Drawing = Callable[[Sequence[Results]], Axes]


def against_ebn0(sweeps: Sequence[Results]) -> Axes:
    return figures.by_setting(curves_of(sweeps, EBN0), EBN0)


def against_load(sweeps: Sequence[Results]) -> Axes:
    axes = figures.by_setting(curves_of(sweeps, "users.count"), "users.count")
    chips = sweeps[0].profile["users"]["spreading"]
    axes.set_xticks(np.arange(0, max(sweeps[0].axes["users.count"]) + 1, chips // 2))
    axes.xaxis.set_major_formatter(lambda count, _: f"{count / chips:g}")
    axes.set_xlabel("Users a chip")
    return axes


def against_passes(sweeps: Sequence[Results]) -> Axes:
    key = x_key_of(sweeps[0])
    marks = curves_of(sweeps, key)[0].marks
    return figures.by_pass([(setting_label(key, mark.x), mark) for mark in marks])


def passes_against_ebn0(sweeps: Sequence[Results]) -> Axes:
    axes, curve = new_axes(axis_label(EBN0)), curves_of(sweeps, EBN0)[0]
    xs = [mark.x for mark in curve.marks]
    for index, number in enumerate((1, 2, 3, 5, len(curve.marks[0].passes))):
        rows = [mark.at_pass(number) for mark in curve.marks]
        draw_measured(axes, xs, rows, index, f"pass {number}", linestyle="")
        draw_theory(
            axes, xs, [m.predicted[number - 1] if m.predicted else None for m in curve.marks], index
        )
    figures.draw_bound(axes, [curve])
    return axes


def staircase(sweeps: Sequence[Results]) -> Axes:
    """Each pass's BER against the quality of the pass before; for QPSK, ρ = 1 − 2·BER."""
    axes, key = new_axes("1 / (1 − ρ) of the pass before"), x_key_of(sweeps[0])
    profiles, xs = _profiles(sweeps[0]), np.logspace(0, 5, 120)
    marks = [(curve, mark) for curve in curves_of(sweeps, key) for mark in curve.marks]
    for index, (curve, mark) in enumerate(marks):
        sinr = _sinr(profiles[mark.index])
        draw_theory(
            axes, xs.tolist(), [bit_error_rate(QPSK, sinr(1 - (1 - 1 / x) ** 2)) for x in xs], index
        )
        steps = [1, *(0.5 / max(rate, 1e-9) for rate in (mark.predicted or [])[:-1])]
        axes.plot(steps, mark.predicted or [], "o", color=colour(index), mfc="none", gid="theory")
        before = [1, *(0.5 / (row.ber or 1e-9) for row in mark.passes[:-1])]
        label = f"{curve.label}, {setting_label(key, mark.x)}"
        draw_measured(axes, before, mark.passes, index, label, linestyle="", marker="s")
    if profiles[0].channel.model == "bandpass":  # Without noise, γ = 1/((β − 1)(1 − ρ²)).
        limit = [bit_error_rate(QPSK, 1 / (0.641 * (1 - (1 - 1 / x) ** 2))) for x in xs]
        axes.plot(xs, limit, ":", color="black", gid="theory", label="limit at high SNR")
    add_key(axes, "theory's passes", marker="o", mfc="none", linestyle="")
    axes.plot(xs, 0.5 / xs, "-.", color="black", linewidth=0.8, gid="theory", label="steady state")
    axes.set(xscale="log", xlim=(0.8, 1e5))
    return axes


def kalman_error(sweeps: Sequence[Results]) -> Axes:
    axes = new_axes("Es/N0, dB", "Mean square error at unit gain, both users")
    profiles = _profiles(sweeps[0])
    for index, curve in enumerate(curves_of(sweeps, EBN0)):
        lag, xs = curve.settings["users.smoothing_lag"], [mark.x + to_db(2) for mark in curve.marks]
        measured = [from_db(mark.passes[-1].evm_db or 0) for mark in curve.marks]
        axes.plot(xs, measured, "o", color=colour(index), ms=4, label=f"lag {lag} (true channel)")
        errors = [kalman_errors(profiles[0], from_db(x), lag) for x in xs]
        theory = [None if e is None else float(np.mean(e[lag] / (1 - e[lag]))) for e in errors]
        draw_theory(axes, xs, theory, index)
    responses = profiles[0].users.responses
    inset = axes.inset_axes((0.62, 0.62, 0.35, 0.33), xlabel="Cycles a chip", ylabel="Channels, dB")
    for user, taps in enumerate(responses.values if responses else ()):
        inset.plot(
            np.arange(129) / 256,
            10 * np.log10(power(fft.fft(taps, 256)[:129])),
            "k" + ("-", "--")[user % 2],
        )
    return axes


def _profiles(results: Results) -> list[Profile]:
    return Grid.of(flat_layer(results.profile, results.name)).profiles


def _sinr(profile: Profile) -> Sinr:
    snr = 2 * from_db(profile.channel.ebn0_db or 0)
    if profile.users.count and (sinr := users_sinr(profile.users, snr)):
        return sinr
    if profile.channel.model == "rayleigh":
        return severe_isi_sinr(snr)
    taps = draw_paths(profile.channel, profile.waveform, 0, 0).gains()
    return channel_sinr(snr, power(fft.fft(taps, 4096)))
