"""Streams from another transmitter: the lock, its ends, and how near it comes to theory."""

import numpy as np
import pytest
from scipy.signal import resample
from scipy.special import erfc

import testbed
from tests.support.outside import noise
from tests.support.product import rows
from tests.support.streams import BITS, RATE_HZ, Generator, gray_symbols, prbs

ECHO = 1, 0.4j, -0.3


def replayed(generator, samples, sent="prbs-15", export=None, **keys):
    settings = generator.settings | {"capture.sent": sent, "receivers": "iterated-search"}
    settings |= {key.replace("__", "."): value for key, value in keys.items()}
    return testbed.replay(samples, settings=settings, export=export).as_dict()


def assert_whole(report, generator, symbols):
    stream, last = report["stream"], rows(report)[-1]
    assert (last["bit_errors"], stream["slips"], stream["lock_losses"]) == (0, 0, 0)
    assert symbols - 100 < last["bits"] / BITS[generator.modulation] < symbols


@pytest.mark.parametrize("modulation", BITS)
def test_every_modulation_locks_through_an_echo(modulation):
    generator = Generator(modulation, taps=ECHO, ebn0_db=20)
    report = replayed(generator, generator.stream(np.random.default_rng(1), 9000)[0])
    assert_whole(report, generator, 9000)
    assert report["signal"]["carrier_offset_hz"] == pytest.approx(0.02 * RATE_HZ, abs=2)
    assert report["signal"]["ebn0_db"] == pytest.approx(20, abs=0.7)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "oqpsk", "msk"])
def test_without_echoes_it_has_the_errors_of_theory(modulation):
    generator = Generator(modulation, ebn0_db=5)
    last = rows(replayed(generator, generator.stream(np.random.default_rng(2), 40_000)[0]))[-1]
    expected = last["bits"] * erfc(10**0.25) / 2
    assert expected > 200
    assert abs(last["bit_errors"] - 1.03 * expected) < 3.5 * expected**0.5


@pytest.mark.parametrize(
    ("per_symbol", "carrier"), [(1.6, 0.05), (2, -0.25), (7.3, 0.25), (300, 0.1), (1000.5, -0.2)]
)
def test_any_rate_and_a_rough_centre(per_symbol, carrier):
    generator = Generator(per_symbol=per_symbol, carrier_per_symbol=carrier)
    samples, _ = generator.stream(np.random.default_rng(3), 1500)
    assert_whole(replayed(generator, samples), generator, 1500)


@pytest.mark.long
def test_a_hundred_thousand_samples_a_symbol():
    generator = Generator("bpsk", ebn0_db=25)
    samples = resample(generator.stream(np.random.default_rng(3), 200)[0].astype("c8"), 20_000_000)
    generator.per_symbol *= 20_000_000 / 796
    assert_whole(replayed(generator, samples), generator, 200)


def test_the_rows_of_an_export_join_into_the_stream():
    generator = Generator("bpsk", taps=ECHO)
    samples, bits = generator.stream(np.random.default_rng(4), 5000)
    replayed(generator, samples, export="out.npz", frame__data_symbols=512)
    with np.load("out.npz") as out:
        heard = np.concatenate([r[:n] for r, n in zip(out["bits"], out["bit_count"], strict=True)])
    assert len(heard) > 4950
    assert any(each.astype(np.uint8).tobytes() in bits.tobytes() for each in (heard, 1 - heard))


@pytest.mark.parametrize("seed", [5, 8, 22])
def test_text_that_is_not_scrambled_locks_too(seed):
    rng, generator = np.random.default_rng(seed), Generator(taps=(1, 0.3j), ebn0_db=20)
    text = bytes(rng.choice(list(b"      0000112.,-\n"), 3000).astype(np.uint8))
    samples = generator.send(
        rng, gray_symbols("qpsk", np.unpackbits(np.frombuffer(text, np.uint8)))
    )
    assert_whole(replayed(generator, samples, text), generator, 12_000)


@pytest.mark.parametrize("kind", ["noise", "tone", "zeros"])
def test_what_is_no_signal_yields_no_block(kind):
    samples = noise(np.random.default_rng(6), 60_000, 0.01) * (kind != "zeros")
    samples += (kind == "tone") * np.exp(0.1j * np.arange(60_000))
    assert replayed(Generator(), samples)["packets"]["detected"] == 0


def test_it_is_found_again_after_a_gap():
    rng, generator = np.random.default_rng(7), Generator(taps=ECHO)
    symbols = gray_symbols("qpsk", prbs(15, 24_000, rng))
    symbols[5000:7000] = 0
    report = replayed(generator, generator.send(rng, symbols))
    stream, last = report["stream"], rows(report)[-1]
    assert (last["bit_errors"], stream["slips"], stream["lock_losses"]) == (0, 0, 1)
    assert stream["symbols"] == pytest.approx(10_000, abs=40)
    assert "lock" in " ".join(report["warnings"])


@pytest.mark.parametrize("slip", ["a symbol is dropped", "the phase jumps"])
def test_a_slip_is_counted_and_makes_no_errors(slip):
    rng, generator = np.random.default_rng(8), Generator()
    symbols = gray_symbols("qpsk", prbs(15, 20_000, rng))
    later = symbols[6001:] if slip == "a symbol is dropped" else 1j * symbols[6000:]
    report = replayed(generator, generator.send(rng, np.append(symbols[:6000], later)))
    assert (report["stream"]["slips"], rows(report)[-1]["bit_errors"]) == (1, 0)
    assert "slip" in " ".join(report["warnings"])


def test_the_chunks_change_nothing(monkeypatch):
    generator = Generator(taps=ECHO, ebn0_db=6)
    samples, _ = generator.stream(np.random.default_rng(9), 12_000)
    whole = replayed(generator, samples)
    monkeypatch.setattr("testbed.captures.recording.CHUNK_SAMPLES", 3001)
    assert rows(whole)[-1]["bit_errors"] > 20
    assert rows(replayed(generator, samples)) == rows(whole)
