"""What the product sends of streams and offset signals, judged by outside code and theory."""

import numpy as np
import pytest
from scipy.special import erfc

import testbed
from tests.support.product import command, errors, rows, run
from tests.support.streams import Generator, gray_symbols

STREAM = {"frame.stream": True, "channel.taps": 3, "channel.ebn0_db": 7}
LAYOUT = [{"known": "m-sequence-63"}, {"data": 1000}]


def test_a_stream_carries_prbs_23_without_a_seam():
    sent = testbed.transmit(packets=3, settings=STREAM)
    bits = sent.bits.ravel()
    assert len(set(bits[23:] ^ bits[:-23] ^ bits[5:-18])) == 1
    assert 0.45 < bits.mean() < 0.55
    generator = Generator(per_symbol=2, rolloff=0.25, carrier_per_symbol=0, ppm=0)
    heard, symbols = generator.at_the_symbols(sent.samples), gray_symbols("qpsk", bits)
    start = np.argmax(np.abs(np.correlate(heard[:600], symbols[:300])))
    heard = heard[start:][: len(symbols)]
    assert np.abs(heard / np.mean(heard / symbols) - symbols).max() < 0.1


@pytest.mark.parametrize("modulation", ["msk", "gmsk"])
def test_a_differential_1_raises_the_frequency_at_a_constant_level(modulation):
    settings = STREAM | {"frame.modulation": modulation, "frame.differential": True}
    sent = testbed.transmit(packets=1, settings=settings | {"waveform.sample_rate_hz": 8e6})
    samples = sent.samples[400:-400]
    assert np.ptp(np.abs(samples)) < 0.02 * np.abs(samples).mean()
    turns, bits = np.angle(samples[1:] / samples[:-1]), sent.bits[0, 200:1200]
    assert np.abs(turns).max() == pytest.approx(np.pi / 16, rel=0.05)
    signs = (np.sign(turns[phase::8]) for phase in range(8))
    assert max(np.correlate(each, 2.0 * bits - 1).max() for each in signs) == 1000


@pytest.mark.parametrize("modulation", ["oqpsk", "msk"])
def test_an_offset_frame_without_echoes_has_the_errors_of_theory(modulation):
    settings = {"frame.layout": LAYOUT, "frame.modulation": modulation, "channel.model": "flat"}
    settings |= {"channel.ebn0_db": 5, "waveform.sample_rate_hz": 4e6}
    last = rows(run(40, settings, receivers="iterated-search"))[-1]
    expected = last["bits"] * erfc(10**0.25) / 2
    assert expected > 200
    assert abs(last["bit_errors"] - 1.05 * expected) < 3.5 * expected**0.5


@pytest.mark.parametrize("profile", ["stream", "gsm"])
def test_a_replay_equals_its_run(profile):
    ran = run(6, {"channel.ebn0_db": 7}, profile=profile, record="take")
    replayed = testbed.replay("take.sigmf-meta").as_dict()
    assert errors(ran)[0] > 0
    assert errors(replayed) == errors(ran)


def test_the_passes_gain_on_a_stream():
    counted = errors(run(8, STREAM | {"channel.taps": 8, "channel.ebn0_db": 8}), "iterated-soft")
    assert counted[0] > 100
    assert counted[-1] < counted[0] / 5


def test_a_stream_is_swept():
    settings = {"frame.stream": True, "channel.model": "flat", "receivers": "mmse-le"}
    settings |= {"sweep.over": {"channel.ebn0_db": [5, 6]}}
    for row in testbed.sweep(settings=settings, out="out", workers=1).rows():
        expected = row["bits"] * erfc(10 ** (row["channel.ebn0_db"] / 20)) / 2
        assert expected > 50
        assert abs(row["bit_errors"] - 1.03 * expected) < 3.5 * expected**0.5


def test_a_slip_fails_the_limit_on_errors():
    generator, rng = Generator(), np.random.default_rng(0)
    samples, _ = generator.stream(rng, 6000)
    samples.astype(np.complex64).tofile("whole.cf32")
    np.delete(samples, range(12_000, 12_200)).astype(np.complex64).tofile("cut.cf32")
    words = ["--profile", "stream", "--sent", "prbs-15", "--max-ber", "0.01"]
    words += ["--set", "waveform.sample_rate_hz=4e5", "--set", "waveform.symbol_rate_hz=1e5"]
    assert [command("replay", name, *words).returncode for name in ("whole.cf32", "cut.cf32")] == [
        0,
        1,
    ]
