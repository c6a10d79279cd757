"""Experiments that the tests run briefly and the benchmarks at length."""

from pathlib import Path

import numpy as np

import testbed
from testbed.link.formats.packet import PacketFormat
from testbed.link.formats.settings import FrameSettings
from testbed.receivers.estimators.true_channel import TrueChannel
from testbed.receivers.observation import Observation
from testbed.receivers.registry import make_receiver
from testbed.receivers.state import Acquisition
from testbed.theory.confidence import ber_interval
from tests.support.outside import (
    file_bit_errors,
    noise,
    qpsk,
    qpsk_bit_errors,
    rayleigh,
    through_taps,
    through_the_air,
)
from tests.support.product import transmitted


def symbol_level_errors(receiver, taps, data, training, ebn0_db, blocks, passes=10):
    """QPSK bit errors by pass, on Rayleigh taps. Without training, the channel is given."""
    rng, totals = np.random.default_rng(7), np.zeros(passes, int)
    where = np.arange(training) * (data + training) // max(training, 1)
    for _ in range(blocks):
        sent, channel = qpsk(rng, data + training), rayleigh(rng, taps)
        received, variance = through_taps(rng, sent, channel, ebn0_db)
        knowledge = (
            {"training_positions": where, "training_symbols": sent[where]}
            if training
            else {"channel": channel, "noise_variance": variance}
        )
        result = testbed.equalize(received, taps, receiver=receiver, passes=passes, **knowledge)
        errors = [qpsk_bit_errors(each.decisions, sent) for each in result]
        totals += np.pad(errors, (0, passes - len(errors)), "edge")
    return totals


def interleaved_errors(receiver, draw_taps, ebn0_db, blocks, code=None):
    """Errors by pass, and bits, for 4,096 interleaved QPSK symbols on a known channel."""
    settings = FrameSettings(data_symbols=4096, training_symbols=0, code=code)
    block, rng, totals = PacketFormat(settings).block, np.random.default_rng(8), np.zeros(10, int)
    variance = 1 / (settings.information_bits * 10 ** (ebn0_db / 10))
    for _ in range(blocks):
        bits, taps = rng.integers(0, 2, (1, settings.data_bits), np.uint8), draw_taps(rng)
        sent = block.as_sent(block.carrying(bits)[0])
        received = np.fft.ifft(np.fft.fft(sent) * np.fft.fft(taps, 4096))
        samples = (received + noise(rng, 4096, variance)).astype(np.complex64)[np.newaxis]
        truth = TrueChannel(taps[None, None, None], noise_variance=variance)
        told = make_receiver(receiver, block, estimator=truth)
        observation = Observation(block, samples, len(taps), cyclic=True)
        passes = told.receive(Acquisition(observation), 10).passes
        decided = (block.bits_of(p.decisions) if p.bits is None else p.bits for p in passes)
        errors = [np.sum(each != bits) for each in decided]
        totals += np.pad(errors, (0, 10 - len(errors)), "edge")
    return totals, blocks * settings.data_bits


def proakis_c(_rng):
    taps = np.array([0.227, 0.460, 0.688, 0.460, 0.227], complex)
    return taps / np.linalg.norm(taps)


def outside_link_errors(responses, packets_each, settings=None):
    """Bit errors for each response, and the bits sent through each, at 8 dB and ±50 ppm."""
    rng = np.random.default_rng(1)
    original = rng.bytes(packets_each * 956)
    Path("sent.bin").write_bytes(original)
    sent, spans = transmitted(payload="sent.bin", settings=settings)
    power, wrong = np.mean(np.abs(sent[slice(*spans[0])]) ** 2), []
    for taps in responses:
        through_the_air(rng, sent, power, taps, rng.uniform(-50, 50), 8).tofile("air.ci16")
        options = {"receivers": ["iterated-soft"], "payload_out": "got.bin", "force": True}
        testbed.replay("air.ci16", settings=settings, **options)
        wrong.append(file_bit_errors(Path("got.bin").read_bytes(), original))
    return np.array(wrong), 8 * len(original)


BURSTY = {
    "wrong feedback": {
        "receivers": "mmse-dfe+true",
        "channel.model": "proakis-b",
        "channel.ebn0_db": 11,
    },
    "bad draws": {"receivers": "iterated+true", "channel.taps": 8, "channel.ebn0_db": 9},
    "deep fades": {
        "receivers": "mmse-le+true",
        "channel.taps": 2,
        "channel.power_fading": True,
        "channel.ebn0_db": 15,
    },
}


def interval_coverage(kind, population, sample_sizes):
    """How often the interval of a sample of packets holds the BER of their whole population."""
    frame = {"frequency_interleaving": False, "data_symbols": 1024, "training_symbols": 0}
    settings = {"radio.kind": "symbols", "frame": frame} | BURSTY[kind]
    testbed.run(packets=population, settings=settings, packets_csv="p.csv", force=True)
    errors = np.genfromtxt("p.csv", delimiter=",", skip_header=1)[:, -1].astype(int)
    rng, bits, shares = np.random.default_rng(0), 2016, []
    for size in sample_sizes:
        samples = rng.choice(errors, (1000, size))
        intervals = [ber_interval(size, bits, int(s.sum()), int(s @ s)) for s in samples]
        shares.append(
            float(np.mean([low <= errors.mean() / bits <= high for low, high in intervals]))
        )
    return shares, errors.var() / errors.mean()
