import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.link.block import Block
from testbed.link.constellation import QPSK
from testbed.link.signatures import despread, signatures, spread, summed_chips
from testbed.link.users import UsersSettings
from testbed.receivers.baselines.kalman import recursion
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.adaptive import fitted_users
from testbed.receivers.cancellers.matrix import cancel_by_matrices
from testbed.receivers.estimators.true_channel import TrueChannel
from testbed.receivers.observation import Observation
from testbed.receivers.registry import receiver_names
from tests.support.outside import assert_count_near, noise, qpsk, qpsk_bit_errors
from tests.support.product import errors, rows


def system(rng, chips, users, symbols, ebn0_db):
    h = noise(rng, chips * users).reshape(chips, users)
    h /= np.linalg.norm(h, axis=0)
    sent, n0 = qpsk(rng, users * symbols).reshape(users, symbols), 0.5 / 10 ** (ebn0_db / 10)
    return h @ sent + noise(rng, chips * symbols, n0).reshape(chips, symbols), h, sent, n0


def simulate(profile, packets, receivers=None, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return testbed.run(profile, packets=packets, receivers=receivers, settings=settings).as_dict()


@given(st.integers(0, 999), st.integers(1, 6))
def test_linear_detectors_equal_their_formulas(seed, users):
    rng = np.random.default_rng(seed)
    received, h, _, n0 = system(rng, 8, users, 5, 6)
    h = h * rng.uniform(0.3, 3, users)
    mmse = h.conj().T @ np.linalg.inv(h @ h.conj().T + n0 * np.eye(8))
    filters = dict.fromkeys(("iterated", "iterated-soft", "mmse", "kalman-mmse"), mmse)
    filters |= dict.fromkeys(("decorrelator", "kalman-zf"), np.linalg.pinv(h))
    filters |= dict.fromkeys(("matched-filter", "multistage", "kalman-mf"), h.conj().T)
    for name, weights in filters.items():
        first = testbed.detect(received, signatures=h, noise_variance=n0, receiver=name)[0]
        expected = weights @ received / np.diag(weights @ h)[:, None]
        assert np.allclose(first.soft, expected, atol=2e-3), name


@given(st.integers(0, 999))
def test_optimum_equals_brute_force(seed):
    received, h, _, n0 = system(np.random.default_rng(seed), 3, 4, 6, 3)
    words = np.array(list(itertools.product(QPSK.points, repeat=4))).T
    best = np.argmin(np.linalg.norm((h @ words)[:, :, None] - received[:, None], axis=0), axis=0)
    found = testbed.detect(received, h, noise_variance=n0, receiver="optimum")[0]
    assert np.allclose(found.decisions, words[:, best])


def test_a_variance_for_each_period_equals_one_canceller_for_each():
    rng = np.random.default_rng(0)
    received, h, sent, n0 = system(rng, 6, 8, 3, 8)
    variance = np.outer(rng.uniform(0.1, 1, 8), [1, 0.2, 1e-4])

    def cancel(columns, variance):
        block = Block(QPSK, np.zeros_like(sent[:, columns]), np.zeros(3, bool)[columns])
        observation = Observation(block, received[:, columns], 1, cyclic=True)
        channel = TrueChannel(h[None, :, :, None], noise_variance=n0).first(observation)
        beliefs = Beliefs(0.7 * sent[:, columns], variance, None, None, None)
        return cancel_by_matrices(channel, beliefs)

    together = cancel(slice(None), variance)
    for n in range(3):
        alone = cancel([n], variance[:, n])
        assert np.allclose(together.soft[:, [n]], alone.soft, atol=1e-3)
        assert np.allclose(together.variance[:, n], alone.variance, rtol=1e-3)


def test_the_adaptive_detector_is_the_fit_of_journal_69():
    received, _, sent, _ = system(np.random.default_rng(1), 5, 4, 300, 6)
    is_known = np.arange(300) < 20
    block = Block(QPSK, sent * is_known, is_known)
    soft = fitted_users(Observation(block, received, 1, cyclic=True), sent)
    for user in range(4):
        inputs = np.vstack([received, np.delete(sent, user, axis=0)]).T
        ratio = soft[user] / (inputs @ np.linalg.lstsq(inputs, sent[user])[0])
        assert np.allclose(ratio, ratio[0].real, rtol=2e-3)


@pytest.mark.parametrize("lag", [0, 1, 4])
def test_kalman_recursion_equals_the_batch_mmse_solution(lag):
    """The channel changes at every step. The block ends in known zeros, so it starts from rest."""
    rng, count = np.random.default_rng(2), 20
    matrices = noise(rng, count * 3 * 6).reshape(count, 3, 6)
    is_known = np.arange(count) >= 14
    whole = np.zeros((3 * count, 2 * 14), complex)
    for n, k in itertools.product(range(count), range(3)):
        if 0 <= n - k < 14:
            whole[3 * n : 3 * n + 3, 2 * (n - k) : 2 * (n - k + 1)] = matrices[n][
                :, 2 * k : 2 * k + 2
            ]
    received = whole @ qpsk(rng, 28) + noise(rng, 3 * count, 0.4)
    block = Block(QPSK, np.zeros((2, count)), is_known)
    means, variances = recursion(
        received.reshape(count, 3).T, matrices.__getitem__, block, 0.4, lag, decides=False
    )
    for n in range(14):
        seen = whole[: 3 * (n + lag + 1)]
        covariance = np.linalg.inv(seen.conj().T @ seen / 0.4 + np.eye(28))
        batch = covariance @ seen.conj().T @ received[: len(seen)] / 0.4
        assert np.allclose(means[:, n], batch[2 * n : 2 * n + 2])
        assert np.allclose(variances[:, n], covariance.diagonal()[2 * n : 2 * n + 2])


@pytest.mark.parametrize(("receiver", "users"), [("iterated", 128), ("iterated-soft", 192)])
def test_full_load_and_overload_at_10_db(receiver, users):
    rng, wrong = np.random.default_rng(3), 0
    for _ in range(10):
        received, h, sent, n0 = system(rng, 128, users, 400, 10)
        result = testbed.detect(received, h, noise_variance=n0, receiver=receiver, passes=20)
        wrong += qpsk_bit_errors(result[-1].decisions, sent)
    assert wrong / (10 * 2 * sent.size) <= 1e-4


@pytest.mark.long
def test_the_adaptive_detector_beats_rls_tenfold_where_that_is_hardest():
    """Figure 13's other settings are in `testbed reproduce journal-13`."""
    received, _, sent, _ = system(np.random.default_rng(4), 128, 128, 10_500, 7)
    where = np.arange(500) * 21
    training = {"training_positions": where, "training_symbols": sent[:, where]}
    ours, linear = (
        qpsk_bit_errors(testbed.detect(received, receiver=name, **training)[-1].decisions, sent)
        for name in ("iterated", "rls-linear")
    )
    assert ours <= linear / 10


@pytest.mark.parametrize("receiver", receiver_names(is_spread=True))
@pytest.mark.parametrize("users", [1, 3])
def test_receiver_contract(receiver, users):
    received, _, sent, _ = system(np.random.default_rng(5), 64, users, 400, 25)
    training = {"training_positions": range(100), "training_symbols": sent[:, :100]}
    before = received.copy()
    passes = testbed.detect(1e8 * received, receiver=receiver, passes=3, **training)
    assert len(passes) <= 3
    assert np.allclose(passes[-1].decisions, sent)
    assert np.vdot(sent, passes[-1].soft).real / sent.size == pytest.approx(1, abs=0.05)
    assert np.array_equal(received, before)


@pytest.mark.parametrize(("spreading", "length"), [(2, 16), (4, 64), (8, 8), (1, None)])
def test_spread_signatures_are_orthonormal_under_shifts(spreading, length):
    users = UsersSettings(count=spreading, signatures="spread", signature_chips=length)
    rows_, sent = (
        signatures(users, 41),
        qpsk(np.random.default_rng(6), 41 * spreading).reshape(-1, 41),
    )
    assert np.allclose(np.abs(rows_), rows_.shape[1] ** -0.5)
    chips = sum(
        np.roll(np.pad(sent[:, n] @ rows_, (0, 41 * spreading - rows_.shape[1])), n * spreading)
        for n in range(41)
    )
    assert np.allclose(summed_chips(sent, rows_, spreading), chips, atol=1e-5)
    assert np.allclose(spread(sent, rows_, spreading).sum(axis=0), chips, atol=1e-5)
    assert np.allclose(despread(np.tile(chips, (spreading, 1)), rows_, spreading), sent, atol=1e-5)


def test_the_forward_link_follows_its_prediction_on_every_pass():
    result = simulate("spread-fading", 20)["receivers"]["iterated+true"]
    ratios = np.array([row["ber"] for row in result["passes"]]) / result["prediction"]
    assert result["channel_knowledge"] == "true"
    assert np.all((ratios < 1.6) & (ratios > 1 / 1.6))


def test_the_reverse_link_improves_pass_by_pass():
    report = simulate(
        "spread-fading", 10, users__count=2, users__fading="reverse", channel__ebn0_db=8
    )
    wrong = errors(report)
    assert np.all(np.diff(wrong[:7]) < 0)
    assert wrong[-1] < wrong[0] / 100


@pytest.mark.parametrize("name", ["mmse", "matched-filter", "decorrelator"])
def test_baselines_follow_the_large_system_theory(name):
    report = simulate(
        "full-load", 6, [f"{name}+true"], users__count=64, users__spreading=128, channel__ebn0_db=5
    )
    predicted = report["receivers"][f"{name}+true"]["prediction"][0]
    assert_count_near(errors(report)[0], predicted * rows(report)[0]["bits"], 0.06)


def test_kalman_receivers_on_the_papers_example():
    report = simulate("two-users-multipath", 8)
    dfe, mmse, zf, matched = (errors(report, name)[0] for name in report["receivers"])
    assert dfe < mmse < zf < matched
    result = report["receivers"]["kalman-mmse+true"]
    assert_count_near(mmse, result["prediction"][0] * result["passes"][0]["bits"])
    weak, strong = result["users"]
    assert weak["bit_errors"][0] + strong["bit_errors"][0] == mmse > 100 * strong["bit_errors"][0]


def test_kalman_follows_fast_multipath_fading_with_delays():
    users = {"count": 2, "spreading": 8, "signatures": "random", "signature_chips": 13}
    users |= {"fading": "reverse", "taps": 2, "doppler_per_chip": 0.02, "delays_chips": [0, 5]}
    report = simulate(
        "spread-fading", 2, ["kalman-mmse+true", "kalman-zf+true"], users=users, channel__ebn0_db=35
    )
    assert [errors(report, name) for name in report["receivers"]] == [[0], [0]]


def test_each_user_has_a_decoder():
    report = simulate(
        "full-load", 4, ["iterated+true", "mmse+true"], frame__code="1/2", channel__ebn0_db=4
    )
    assert errors(report)[-1] < errors(report, "mmse+true")[0] / 100


def test_orthogonal_users_over_the_link_have_the_ber_of_one_alone():
    report = simulate(
        "eight-users",
        12,
        ["iterated-soft"],
        channel__model="flat",
        channel__ebn0_db=6,
        users__signatures="hadamard",
    )
    assert report["signal"]["estimated_ebn0_db"] == pytest.approx(6, abs=0.2)
    assert_count_near(errors(report)[-1], 2.388e-3 * rows(report)[-1]["bits"], 0.15)


def test_near_far_over_the_link():
    report = testbed.run("near-far", packets=2)
    assert "for each user" in str(report)
    result = report.as_dict()
    assert (
        errors(result)[-1]
        < errors(result, "kalman-mmse")[0]
        < errors(result, "matched-filter")[0] / 5
    )


def test_a_file_is_shared_among_the_users(tmp_path):
    (tmp_path / "sent").write_bytes(payload := np.random.default_rng(7).bytes(5000))
    testbed.waveform("eight-users", payload="sent", out="tx")
    testbed.replay("tx", payload_out="got", export="e.npz", receivers=["mmse"])
    assert (tmp_path / "got").read_bytes() == payload
    assert np.load("e.npz")["decisions"].shape == (2, 8, 2048)


@pytest.mark.parametrize(
    ("profile", "settings", "cause"),
    [
        ("eight-users", {"receivers": "mmse-le"}, "for one user"),
        ("default", {"receivers": "mmse"}, "for several users"),
        ("eight-users", {"receivers": "mmse+true"}, "radio.kind=symbols"),
        ("eight-users", {"users.spreading": 6}, "power of 2"),
        ("eight-users", {"frame.training_symbols": 20}, "training symbols"),
        ("eight-users", {"receivers": "optimum"}, "without echoes"),
        ("full-load", {"receivers": "optimum+true"}, "65,536"),
        ("spread-fading", {"receivers": "iterated"}, "cannot be learnt"),
        ("spread-fading", {"receivers": "kalman-mmse+true"}, "limit is 256"),
        ("spread-fading", {"users.taps": 2}, "kalman"),
        ("default", {"users.spreading": 4}, "users.count"),
        ("default", {"users.count": 128}, "Lower frame.data_symbols"),
    ],
)
def test_what_cannot_work_is_refused_with_a_remedy(profile, settings, cause):
    with pytest.raises(testbed.InputError, match=cause):
        testbed.run(profile, packets=1, settings=settings)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"signatures": np.ones((3, 2))}, "3 chips"),
        ({"signatures": None}, "give signatures"),
        ({"received": [[np.nan]]}, "NaN"),
    ],
)
def test_bad_arrays_name_their_cause(changes, cause):
    with pytest.raises(testbed.InputError, match=cause):
        testbed.detect(**{"received": np.ones((4, 9)), "signatures": np.eye(4)} | changes)


@pytest.mark.parametrize("receiver", ["mmse", "iterated", "iterated-soft"])
def test_an_overload_without_noise_gives_the_pseudo_inverse_on_pass_1(receiver):
    rng = np.random.default_rng(0)
    signatures, sent = noise(rng, 48).reshape(6, 8), qpsk(rng, 800).reshape(8, 100)
    projection = np.linalg.pinv(signatures) @ signatures
    first = testbed.detect(signatures @ sent, signatures, noise_variance=0, receiver=receiver)[0]
    assert np.allclose(first.soft, projection @ sent / projection.diagonal()[:, None], atol=0.05)
