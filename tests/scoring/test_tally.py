import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from testbed.scoring.score import PassScores
from testbed.scoring.tally import Tally, evm_of
from testbed.theory.confidence import ber_interval, share_interval
from tests.support.scores import scores, tally_of


@given(st.lists(st.integers(0, 400), min_size=1, max_size=30), st.integers(0, 9))
def test_every_rate_is_what_counting_by_hand_gives(errors, lost):
    (row,) = tally_of(*([each] for each in errors)).results(lost)
    with_lost = np.array(errors + [500] * lost)
    assert (row.bit_errors, row.bits) == (sum(errors), 1000 * len(errors))
    assert row.packet_errors == np.count_nonzero(errors)
    assert row.ber == pytest.approx(np.mean(errors) / 1000)
    assert row.ber_with_lost == pytest.approx(with_lost.mean() / 1000)
    assert row.packet_error_rate == pytest.approx(np.mean(with_lost > 0))
    assert row.packet_error_interval == share_interval(np.sum(with_lost > 0), len(with_lost))
    for counted, interval in (np.array(errors), row.interval), (with_lost, row.interval_with_lost):
        by_hand = ber_interval(len(counted), 1000, counted.sum(), np.sum(counted**2))
        assert interval == pytest.approx(by_hand)
    assert (row.leading().ber, row.leading().interval) == (
        row.ber_with_lost,
        row.interval_with_lost,
    )


def test_each_pass_has_its_own_row():
    tally = Tally(2, 1000)
    tally.add(scores(9, 0, error_power=0.05))
    tally.add(scores(5, 3, error_power=0.15))
    first, second = tally.results()
    assert (first.number, first.bit_errors, first.packet_errors) == (1, 14, 2)
    assert (second.number, second.bit_errors, second.packet_errors) == (2, 3, 1)
    assert (first.changed_share, second.changed_share) == (None, 0.25)
    assert second.evm_db == pytest.approx(-10)


def test_where_losses_cannot_be_known_damage_counts_only_against_packets():
    (row,) = tally_of([0], [4], [0]).results(1, knows_losses=False)
    assert (row.ber_with_lost, row.packet_error_rate, row.leading().ber) == (None, 0.5, 4 / 3000)


def test_with_every_packet_lost_the_link_is_a_coin():
    (row,) = Tally(1, 1000).results(7)
    assert (row.ber, row.evm_db, row.ber_with_lost, row.packet_error_rate) == (None, None, 0.5, 1)
    assert Tally(1, 1000).results()[0].ber_with_lost is None


def test_packets_whose_bits_are_unknown_give_no_rate_at_all():
    tally = Tally(1, 1000)
    tally.add(PassScores(None, np.array([0.1]), np.zeros(1)))
    for (row,) in tally.results(3), tally_of([5]).results(with_errors=False):
        assert (row.ber, row.ber_with_lost, row.packet_error_rate) == (None, None, None)
        assert row.evm_db == pytest.approx(-10)


def test_a_shorter_reference_counts_fewer_bits():
    tally = tally_of([10])
    tally.add(scores(2, unscored_bits=800))
    (row,) = tally.results()
    assert (row.bits, row.ber) == (1200, 0.01)
    assert row.interval == pytest.approx(ber_interval(2, 600, 12, 104))


def test_each_user_has_its_own_rates_with_the_lost_packets():
    tally = tally_of([[9, 1], [4, 0]], [[3, 1], [2, 0]])
    first, second = tally.user_results(2)
    assert (first.user, first.bits, first.bit_errors, first.ber) == (0, 2000, (12, 6), (6e-3, 3e-3))
    assert (second.user, second.ber_with_lost) == (1, (1002 / 4000, 0.25))
    assert first.interval == ber_interval(2, 1000, 6, 20)
    assert first.interval_with_lost == ber_interval(4, 1000, 1006, 500_020)
    assert (tally.results()[0].bits, tally.results(2)[1].ber_with_lost) == (4000, 2006 / 8000)
    assert tally_of([1]).user_results() is Tally(1, 8, 2).user_results() is None


def test_a_stored_tally_comes_back_whole():
    tally = tally_of([[9, 1], [4, 0]], [[3, 1], [0, 0]])
    again = Tally.restored(json.loads(json.dumps(tally.state())))
    assert (again.results(1), again.user_results(1)) == (tally.results(1), tally.user_results(1))


@pytest.mark.parametrize(
    ("errors", "rests_on_few"),
    [
        ([25, 25] + [0] * 8, True),
        ([25, 24] + [0] * 8, False),
        ([25, 25] + [0] * 7, False),
        ([25] * 4 + [0] * 6, True),
        ([25] * 5 + [0] * 5, False),
    ],
)
def test_a_result_that_rests_on_a_few_bursts_is_known_as_such(errors, rests_on_few):
    assert tally_of(*([999, each] for each in errors)).rests_on_few == rests_on_few


def test_a_perfect_constellation_has_a_finite_evm():
    assert evm_of(0) == -150


@pytest.mark.parametrize(("failed", "count"), [(1, 20), (7, 20), (19, 20), (300, 10_000)])
def test_a_share_has_scipys_exact_interval(failed, count):
    expected = stats.binomtest(failed, count).proportion_ci()
    assert share_interval(failed, count) == pytest.approx(tuple(expected))


def test_all_or_nothing_takes_the_rule_of_three():
    assert [share_interval(*each) for each in [(0, 20), (20, 20)]] == [(0, 0.15), (0.85, 1)]
    assert [share_interval(*each) for each in [(0, 2), (2, 2)]] == [(0, 1), (0, 1)]
    assert [ber_interval(2, 10, 0, 0), ber_interval(2, 10, 20, 200)] == [(0, 0.15), (0.85, 1)]
    assert [ber_interval(1, 2, 0, 0), ber_interval(1, 2, 2, 4)] == [(0, 1), (0, 1)]


def test_bursts_count_as_single_events_with_four_more_not_yet_seen():
    """Ten bursts in 10,000 packets are ten Poisson events, whose interval is a chi-square's."""
    low, high = ber_interval(10_000, 10**6, 10 * 500, 10 * 500**2)
    events = np.array([low, high]) * 10**10 / 500
    assert events == pytest.approx(stats.chi2.ppf([0.025, 0.975], [20, 2 * (10 + 1 + 4)]) / 2, 0.01)


@pytest.mark.parametrize("squared", [100**2 / 20, 100**2 / 20 + 50])
def test_packets_that_vary_less_than_chance_get_no_narrower_an_interval(squared):
    expected = stats.binomtest(100, 20_000).proportion_ci()
    assert ber_interval(20, 1000, 100, squared) == pytest.approx(tuple(expected))


def test_one_packets_errors_are_one_event():
    low, high = ber_interval(1, 10**8, 500, 500**2)
    events = np.array([low, high]) * 10**8 / 500
    assert events == pytest.approx(stats.chi2.ppf([0.025, 0.975], [2, 12]) / 2, 0.01)


def test_few_packets_get_students_interval():
    errors = np.array([400_000, 402_000, 398_500, 401_000, 397_000])
    low, high = ber_interval(5, 10**6, errors.sum(), np.sum(errors**2))
    expected = stats.t.interval(0.95, 4, errors.mean(), stats.sem(errors))
    assert (high - low) * 10**6 == pytest.approx(expected[1] - expected[0], 0.02)
