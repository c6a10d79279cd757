"""Several antennas on one oscillator, written without any of the product's code."""

from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

import testbed
from tests.support.outside import file_bit_errors, noise, rayleigh, through_the_air
from tests.support.product import transmitted

PAYLOAD_BYTES = 956


def interferer(rng, antennas, count, power_db, samples_per_symbol=2):
    """Noise that fills just the signal's band, on a flat channel that is drawn for it."""
    source = resample_poly(noise(rng, count // samples_per_symbol + 1), samples_per_symbol, 1)
    gains = rayleigh(rng, antennas) * np.sqrt(antennas * 10 ** (power_db / 10))
    return np.outer(gains, source[:count])


def at_antennas(rng, sent, signal_power, ebn0s_db, taps=16):
    """(antennas, time) at unit signal power. Each has its own taps and its own noise."""
    oscillator, ppm = rng.integers(2**32), rng.uniform(-50, 50)
    heard = []
    for ebn0_db in ebn0s_db:
        shared = np.random.default_rng(oscillator)
        parts = through_the_air(shared, sent, signal_power, rayleigh(rng, taps), ppm, 200) / 350
        heard.append(parts.view(complex) + noise(rng, len(parts) // 2, 10 ** (-ebn0_db / 10)))
    return np.array(heard)


def replayed(heard, settings=None, **options):
    np.save("antennas.npy", np.asarray(heard, np.complex64).T)
    settings = {"capture.channel": list(range(len(heard)))} | (settings or {})
    return testbed.replay("antennas.npy", settings=settings, force=True, **options).as_dict()


class Link:
    """Some packets of the default link, whose errors are counted in the file that comes out."""

    def __init__(self, rng, packets):
        self.rng, self.original = rng, rng.bytes(packets * PAYLOAD_BYTES)
        self.bits = 8 * len(self.original)
        Path("sent.bin").write_bytes(self.original)
        self.sent, self.spans = transmitted(payload="sent.bin")
        self.power = np.mean(np.abs(self.sent[slice(*self.spans[0])]) ** 2)

    def heard(self, ebn0s_db, interferer_db=None, taps=16):
        heard = at_antennas(self.rng, self.sent, self.power, ebn0s_db, taps)
        if interferer_db is not None:
            heard += interferer(self.rng, *heard.shape, interferer_db)
        return heard

    def errors(self, heard, settings=None):
        """Half of a lost packet's bits are wrong."""
        options = {"receivers": ["iterated-soft"], "payload_out": "got.bin"}
        if not replayed(heard, settings, **options)["packets"]["detected"]:
            return self.bits // 2
        return file_bit_errors(Path("got.bin").read_bytes(), self.original)
