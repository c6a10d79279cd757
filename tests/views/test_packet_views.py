"""What is drawn of a packet, against the channel that it went through."""

import numpy as np
import pytest

from testbed.jobs.monitor import Monitor
from testbed.profile.loading import profile_keys
from testbed.settings.bundled import bundled_profiles
from testbed.views.applying import GROUPS, applies, group_of
from testbed.views.charts.channel import motion_charts, response_charts
from testbed.views.charts.constellation import unequalized
from testbed.views.form import settings_of
from testbed.views.history import History, Shown
from testbed.views.source import Source

CLEAN = {"channel.ebn0_db": 40, "receivers": "iterated-soft"}


def packets_of(settings, count=1):
    measurements, results = [], []
    monitor = Monitor(on_chunk=lambda each, _: measurements.append(each), on_packet=results.append)
    Source().changed(CLEAN | settings).measure(count, None, monitor)
    return [Shown(each, measurements[0]) for each in results]


@pytest.mark.parametrize("kind", ["emulator", "symbols"])
@pytest.mark.parametrize("is_interleaved", [False, True])
@pytest.mark.parametrize("echo", [0, 0.3j])
def test_before_equalization_only_the_echo_is_in_error(kind, is_interleaved, echo):
    settings = {"radio.kind": kind, "frame.frequency_interleaving": is_interleaved}
    (shown,) = packets_of(
        settings | {"channel.taps": f"[{echo}, 0, 0, -1j]", "channel.delay_symbols": 0.37}
    )
    sent = shown.result.scored.sent.symbols[0, shown.measurement.frame.block.data_positions]
    path_share = (1 + abs(echo) ** 2) ** -0.5  # The view has unit power.
    error_power = np.mean(np.abs(unequalized(shown) - path_share * sent) ** 2)
    assert error_power == pytest.approx(1 - path_share**2, abs=0.004)


def test_the_channel_over_time_is_that_of_the_taps():
    history, packets = History(), packets_of({"channel.taps": "[1, 0, 0, 0.5j]"}, 3)
    for shown in packets:
        history.add_packet(shown)
    paths, gains = (chart.raster for chart in motion_charts(history, 1e6))
    cycles = np.linspace(-0.5, 0.5, 257)

    def expected_db(cycles):
        return 10 * np.log10(np.abs(1 + 0.5j * np.exp(-6j * np.pi * cycles)) ** 2 / 1.25)

    assert response_charts(packets[0], None)[1].series[0].y == pytest.approx(
        expected_db(cycles), abs=0.5
    )
    assert gains.values[-1] == pytest.approx(expected_db(cycles[1::2]), abs=0.5)
    profile_db = paths.values[-1]
    first, second = np.argmax(profile_db), np.argmax(profile_db) + 6  # Half a symbol a step.
    assert profile_db[first] - profile_db[second] == pytest.approx(6, abs=1)
    starts_s = [each.result.scored.start_sample / 2e6 for each in packets]
    assert gains.x_span == pytest.approx((starts_s[0], starts_s[-1] + 5252e-6), abs=1e-4)


def test_a_form_hides_no_key_that_a_bundled_profile_needs():
    usual = settings_of(Source().profile())
    assert {group_of(key) for key in profile_keys()} == set(GROUPS)
    for name in bundled_profiles():
        profile = Source(name).profile()
        if profile.radio.rx_gain_db == "auto":  # It is meant for a radio, which the user names.
            profile = Source(name).changed({"radio.kind": "pluto"}).profile()
        changed = [key for key, text in settings_of(profile).items() if text != usual[key]]
        hidden = {key for key in changed if not applies(key, profile)}
        assert (name, hidden) == (name, set())
