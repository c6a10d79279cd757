import json

import numpy as np
import pytest
from scipy.special import j0

import testbed
from testbed.channels.multipath import apply_multipath
from testbed.channels.paths import draw_paths, mean_powers, rms_spread
from testbed.channels.settings import ChannelSettings
from testbed.link.waveform import Waveform
from tests.support.outside import qpsk
from tests.support.product import errors, run

WAVEFORM = Waveform()


def gains(count, time_s=0, **settings):
    channel = ChannelSettings(**settings)
    return np.array([draw_paths(channel, WAVEFORM, 0, n).gains(time_s) for n in range(count)])


@pytest.mark.parametrize("letter", "ABCDE")
def test_5g_profiles_are_the_published_ones(field, letter):
    table = json.loads((field / f"channels/TDL-{letter}.json").read_text())
    settings = ChannelSettings(model=f"TDL-{letter}", delay_spread_ns=1000)
    delays, powers = mean_powers(settings, WAVEFORM)
    assert np.allclose(delays, table["delays"], atol=2e-4)
    assert np.allclose(10 * np.log10(powers / powers[0]) + table["powers"][0], table["powers"])


@pytest.mark.parametrize(("model", "spread_ns"), [("epa", 43), ("eva", 357), ("etu", 991)])
def test_lte_profiles_have_their_published_spread_or_the_one_asked_for(model, spread_ns):
    for asked in (None, 2000):
        profile = mean_powers(ChannelSettings(model=model, delay_spread_ns=asked), WAVEFORM)
        assert 1000 * rms_spread(*profile) == pytest.approx(asked or spread_ns, abs=1)


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "etu", "power_fading": False},
        {"model": "tdl-d", "power_fading": False},
        {"doppler_hz": 200},
    ],
)
def test_each_draw_keeps_the_signal_energy(settings):
    sent = WAVEFORM.shape(qpsk(np.random.default_rng(0), 20_000))
    for number in range(4):
        paths = draw_paths(ChannelSettings(**settings), WAVEFORM, 0, number, len(sent) / 2e6)
        arrived = apply_multipath(sent, paths, 0.3, WAVEFORM)
        assert np.linalg.norm(arrived) / np.linalg.norm(sent) == pytest.approx(1, abs=0.03)


def test_rician_fading_has_the_fourth_moment_of_its_k():
    powers = np.abs(gains(4000, taps=1, rician_k_db=6, power_fading=True)) ** 2
    k = 10**0.6
    assert powers.mean() == pytest.approx(1, abs=0.04)
    assert powers.var() == pytest.approx((1 + 2 * k) / (1 + k) ** 2, abs=0.04)


@pytest.mark.parametrize("lag_s", [0.001, 0.0038, 0.006])
def test_doppler_has_clarkes_correlation(lag_s):
    now, later = (gains(300, t, doppler_hz=100, power_fading=True) for t in (0, lag_s))
    expected = j0(2 * np.pi * 100 * lag_s)
    assert np.vdot(now, later).real / 300 == pytest.approx(expected, abs=4 / np.sqrt(4800))


def test_measured_responses_are_taken_in_turn_and_stored_in_the_recording(tmp_path):
    np.save("measured.npy", [[1, 0, 0], [1, 2j, -1]])
    live = run(4, {"channel.responses": "measured.npy"}, record="take", packets_csv="p.csv")
    first_pass = np.genfromtxt("p.csv", delimiter=",", skip_header=1)[:, 7]
    assert max(first_pass[::2]) < 20 < min(first_pass[1::2])
    (tmp_path / "measured.npy").unlink()
    assert errors(testbed.replay("take").as_dict()) == errors(live)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [({"channel.model": "epa"}, "nearly flat"), ({"channel.taps": 40}, "max_delay_symbols to 40")],
)
def test_a_channel_that_does_not_suit_the_link_is_named(settings, warning):
    assert warning in run(1, settings)["warnings"][0]
