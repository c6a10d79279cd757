"""Which formula each receiver gets, checked against the formulas written out."""

import numpy as np
import pytest

from testbed.channels.emulation import paths_met
from testbed.link.constellation import QPSK
from testbed.profile.loading import build_profile, layer_of
from testbed.scoring.expectation import (
    emulated_bound,
    kalman_errors,
    single_user_rates,
    theory_name,
    users_rates,
    users_sinr,
)
from testbed.theory import multiuser
from testbed.theory.prediction import iterate
from tests.support.outside import q_function, qpsk_ber

FLAT = {"channel.model": "flat", "passes": 3}
USERS = FLAT | {"users.count": 4, "users.spreading": 8, "users.signatures": "random"}


def profile_of(settings):
    return build_profile(layer_of(settings))


def ber_at(snr):
    return q_function(np.sqrt(snr))


def linear_ber(snrs):
    return ber_at(1 / np.mean(1 / (1 + snrs)) - 1)


def test_receivers_that_share_a_theory():
    names = "iterated-soft+true", "rls-dfe", "mlsd"
    assert [*map(theory_name, names)] == ["iterated", "mmse-dfe", "mlsd"]


def test_a_still_channel_has_the_textbook_rates():
    response = np.array([[1.0, 3, 6, 2]])
    rates = single_user_rates(profile_of({"receivers": "mmse-le,zf-le"}), 9, response)
    assert rates["bound"] == pytest.approx([ber_at(9)])
    assert rates["mmse-le"] == pytest.approx([linear_ber(3 * response)]) == rates["iterated"][:1]
    assert rates["zf-le"] == pytest.approx([ber_at(1 / np.mean(1 / (3 * response)))])


@pytest.mark.parametrize(
    ("frame", "is_mixed"),
    [
        ({}, True),
        ({"frequency_interleaving": False}, False),
        ({"known_symbols": [1] * 12 + ["nan"]}, False),
    ],
)
def test_only_interleaving_mixes_a_fades_stretches(frame, is_mixed):
    rates = single_user_rates(profile_of({"frame": frame}), 8, np.array([[1.0, 1], [3, 3]]))
    snrs = np.array([4, 12])
    assert rates["iterated"][0] == pytest.approx(
        linear_ber(snrs) if is_mixed else ber_at(snrs).mean()
    )


@pytest.mark.parametrize("is_interleaved", [True, False])
@pytest.mark.parametrize("doppler_hz", [0, 60, 900])
def test_the_emulated_bound_follows_the_fade_that_the_block_met(doppler_hz, is_interleaved):
    channel = {"taps": 2, "power_fading": True, "doppler_hz": doppler_hz}
    profile = profile_of({"channel": channel, "frame.frequency_interleaving": is_interleaved})
    frame = profile.frame_format()
    paths = paths_met(profile.channel, profile.waveform, frame, profile.seed, 7)
    times_s = np.arange(frame.block_span.start, frame.block_span.stop, 4) / 1e6
    snrs = 2 * np.array([np.sum(np.abs(paths.gains(each)) ** 2) for each in times_s])
    expected = ber_at(snrs.mean()) if is_interleaved else ber_at(snrs).mean()
    assert emulated_bound(profile, frame, 0, 7) == pytest.approx(expected, 0.003)


def test_without_fading_it_is_the_bound_at_the_set_ebn0_for_each_user():
    alone, near_far = profile_of({}), profile_of(USERS | {"users.powers_db": [0, 0, -3, 3]})
    assert emulated_bound(alone, alone.frame_format(), 6, 0) == pytest.approx(qpsk_ber(6))
    assert emulated_bound(near_far, near_far.frame_format(), 6, 0) == pytest.approx(
        qpsk_ber(np.array([6, 6, 3, 9])).mean()
    )


def test_a_users_own_channel_counts_in_its_energy():
    responses = {"shape": [2, 2], "values": [1, 1, 0.5, 0]}
    profile = profile_of(FLAT | {"users.count": 2, "users.responses": responses})
    assert users_rates(profile, 4) == {"bound": [pytest.approx(ber_at(np.array([8, 1])).mean())]}


def test_random_signatures_have_the_large_system_rates():
    strong = {"users.powers_db": [3] * 4, "receivers": "matched-filter,decorrelator,mmse"}
    rates, snr = users_rates(profile_of(USERS | strong), 5), 5 * 10**0.3
    assert rates["matched-filter"] == pytest.approx([ber_at(snr / (1 + snr / 2))])
    assert rates["decorrelator"] == pytest.approx([ber_at(snr / 2)])
    sinr = 1.0
    for _ in range(99):  # Tse and Hanly's equation.
        sinr = snr / (1 + snr / 2 / (1 + sinr))
    assert rates["mmse"] == pytest.approx([ber_at(sinr)]) == rates["iterated"][:1]


@pytest.mark.parametrize(
    "change",
    [
        {"channel.model": "1+d"},
        {"channel.model": "rayleigh", "channel.taps": 1, "channel.power_fading": True},
        {"users.powers_db": [0, 0, 0, 1]},
        {"users.signatures": "spread"},
        {"users.responses": {"shape": [4], "values": [1] * 4}},
        {"users.fading": "forward", "users.doppler_per_chip": 0.1},
        {"users.fading": "reverse", "users.taps": 2},
    ],
)
def test_where_the_papers_have_no_formula_there_is_only_the_bound(change):
    assert list(users_rates(profile_of(USERS | change), 5)) == ["bound"]


@pytest.mark.parametrize(
    ("link", "sinr"),
    [
        ("forward", multiuser.forward_link_sinr(5, 0.5)),
        ("reverse", multiuser.reverse_link_sinr(5, 4, 8)),
    ],
)
def test_spread_signatures_in_fading_have_their_links_recursion(link, sinr):
    fading = {"users.signatures": "spread", "users.fading": link, "users.doppler_per_chip": 0.1}
    profile = profile_of(USERS | fading | {"receivers": "matched-filter"})
    assert users_sinr(profile.users, 5)(0.3) == sinr(0.3)
    rates = users_rates(profile, 5)
    assert (rates["iterated"], "matched-filter" in rates) == (iterate(QPSK, sinr, 3), False)


def test_the_kalman_receiver_on_fixed_signatures_is_the_linear_mmse_one():
    signatures = np.array([[1, 1, 1, 1], [1, 1, 1, -1]]) / 2
    given = {"shape": [2, 4], "values": signatures.ravel().tolist()}
    users = {"count": 2, "spreading": 4, "signature_values": given}
    profile = profile_of(FLAT | {"users": users, "receivers": "kalman-mmse"})
    errors = np.diag(np.linalg.inv(np.eye(2) + 6 * signatures @ signatures.T))
    assert kalman_errors(profile, 6, 0)[-1] == pytest.approx(errors)
    assert users_rates(profile, 6)["kalman-mmse"] == pytest.approx([ber_at(1 / errors - 1).mean()])
    assert kalman_errors(profile, 6, 10**4) is kalman_errors(profile_of(USERS), 6, 0) is None
    assert "kalman-mmse" not in users_rates(profile_of(USERS | {"receivers": "kalman-mmse"}), 6)
