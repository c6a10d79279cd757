"""What `--sent` takes, and that it scores only what was sent."""

from pathlib import Path

import numpy as np
import pytest

import testbed
from tests.support.product import rows
from tests.support.streams import Generator, gray_symbols, prbs

GENERATOR = Generator(ebn0_db=20)
LAYOUT = {"frame.layout": [{"known": "m-sequence-63"}, {"data": 200}], "channel.model": "flat"}
LAYOUT |= {"channel.ebn0_db": 20, "receivers": "iterated-search"}


def scored(bits, sent, wrong=()):
    """A stream of these bits, some of them flipped."""
    bits = bits.copy()
    bits[list(wrong)] ^= 1
    samples = GENERATOR.send(np.random.default_rng(0), gray_symbols("qpsk", bits))
    settings = GENERATOR.settings | {"capture.sent": sent, "receivers": "iterated-search"}
    return testbed.replay(samples, settings=settings).as_dict()


@pytest.mark.parametrize("degree", [7, 9, 11, 15, 23, 31])
@pytest.mark.parametrize("is_inverted", [False, True])
def test_a_prbs_counts_each_flipped_bit_once(degree, is_inverted):
    bits = prbs(degree, 10_000, np.random.default_rng(degree)) ^ is_inverted
    report = scored(bits, f"prbs-{degree}", wrong=[900, 901, 5000, 7679, 9000])
    assert (rows(report)[-1]["bit_errors"], report["stream"]["slips"]) == (5, 0)


@pytest.mark.parametrize("form", ["packed", "a byte a bit", "npy", "text"])
@pytest.mark.parametrize("count", [1000, 3_000_000])
def test_bits_of_any_length_start_anywhere(form, count):
    bits = np.random.default_rng(1).integers(2, size=count, dtype=np.uint8)
    name = {"npy": "sent.npy", "text": "sent.txt"}.get(form, "sent.bin")
    if form == "npy":
        np.save(name, bits)
    elif form == "text":
        Path(name).write_bytes(b"\n".join((bits[:400_000] + 48).view("S1")))
    else:
        (np.packbits(bits) if form == "packed" else bits).tofile(name)
    last = rows(scored(bits.take(range(300_123, 308_123), mode="wrap"), name, [4000]))[-1]
    assert last["bit_errors"] == 1
    assert last["bits"] > 7800


@pytest.mark.parametrize("sent", ["prbs-9", "prbs-23", bytes(range(256)), bytes(100)])
def test_what_was_not_sent_is_not_scored(sent):
    report = scored(prbs(15, 10_000, np.random.default_rng(2)), sent)
    assert (report["packets"]["detected"], report["packets"]["scored"]) == (2, 0)
    assert "--sent" in " ".join(report["warnings"])


def test_a_mirrored_stream_is_named():
    bits = prbs(15, 10_000, np.random.default_rng(3))
    samples = GENERATOR.send(np.random.default_rng(0), gray_symbols("qpsk", bits).conj())
    report = testbed.replay(samples, settings=GENERATOR.settings | {"capture.sent": "prbs-15"})
    assert "--swap-iq" in " ".join(report.as_dict()["warnings"])


def test_an_unknown_prbs_lists_those_that_there_are():
    with pytest.raises(testbed.InputError, match="prbs-7, prbs-9"):
        testbed.replay(np.zeros(100, complex), settings={"capture.sent": "prbs-8"})


@pytest.fixture(scope="module")
def frames():
    sent = testbed.transmit(packets=8, settings=LAYOUT)
    return testbed.emulate(sent.samples, settings=LAYOUT), sent.bits


def against(samples, sent):
    return testbed.replay(samples, settings=LAYOUT | {"capture.sent": sent}).as_dict()


def test_frames_are_found_among_a_million_bits(frames):
    samples, bits = frames
    others = np.random.default_rng(4).integers(2, size=(2500, 400), dtype=np.uint8)
    others[1700:1708] = bits
    others[1703, 17] ^= 1
    last = rows(against(samples, others))[-1]
    assert (last["bit_errors"], last["bits"]) == (1, 3200)


def test_a_file_that_fits_nothing_changes_no_figure(frames):
    samples, bits = frames
    unfit, plain = against(samples, np.roll(bits, 77, axis=1)), against(samples, None)
    assert unfit["packets"]["scored"] == 0
    assert rows(unfit)[-1]["evm_db"] == pytest.approx(rows(plain)[-1]["evm_db"], abs=0.01)
    assert unfit["signal"] == plain["signal"]


def test_a_frame_without_a_row_is_not_scored_against_its_like():
    rng, generator = np.random.default_rng(5), Generator(ebn0_db=20)
    known = gray_symbols("qpsk", rng.integers(2, size=128))
    bits = np.tile(rng.integers(2, size=400), (6, 1))
    bits[:, 100:160] = rng.integers(2, size=(6, 60))
    symbols = [np.pad(np.append(known, gray_symbols("qpsk", row)), 60) for row in bits]
    settings = generator.waveform | {"frame.layout": [{"known": known}, {"data": 200}]}
    settings["capture.sent"] = np.delete(bits, 3, axis=0)
    report = testbed.replay(
        generator.send(rng, np.concatenate(symbols)), settings=settings
    ).as_dict()
    assert (report["packets"]["detected"], report["packets"]["scored"]) == (6, 5)
    assert rows(report)[-1]["bit_errors"] == 0
