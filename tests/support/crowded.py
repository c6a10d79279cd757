"""Other signals and imperfect mixers, written without any of the product's code."""

from functools import cache

import numpy as np
from scipy.io import loadmat

import testbed
from tests.support.outside import noise, rayleigh, through_the_air
from tests.support.product import replay_samples, transmitted

RATE_HZ = 2e6
_COUNTS_A_UNIT = 350  # `through_the_air` gives the signal this RMS.


def tone(level_db, hz, rate_hz=RATE_HZ):
    def added(rng, count):
        return 10 ** (level_db / 20) * np.exp(
            2j * np.pi * (hz / rate_hz * np.arange(count) + rng.random())
        )

    return added


def band(level_db, hz, width_hz, rate_hz=RATE_HZ):
    def added(rng, count):
        is_inside = np.abs(np.fft.fftfreq(count, 1 / rate_hz) - hz) < width_hz / 2
        samples = np.fft.ifft(noise(rng, count) * is_inside)
        return 10 ** (level_db / 20) * samples / samples.std()

    return added


def bursts(level_db, samples, every):
    def added(rng, count):
        is_on = (np.arange(count) + rng.integers(every)) % every < samples
        return 10 ** (level_db / 20) * noise(rng, count) * is_on

    return added


def modulator(samples, gain_db, phase_deg):
    """Its Q carrier is `gain_db` stronger than its I carrier, and more than 90° ahead of it."""
    carrier = 10 ** (gain_db / 20) * np.exp(1j * np.radians(90 + phase_deg))
    return samples.real + carrier * samples.imag


def demodulator(samples, gain_db, phase_deg):
    """The same for a receiver, whose Q is what lies in line with its Q carrier."""
    carrier = 10 ** (gain_db / 20) * np.exp(1j * np.radians(90 + phase_deg))
    return samples.real + 1j * (samples * carrier.conjugate()).real


def image_db(gain_db, phase_deg):
    gain, cosine = 10 ** (gain_db / 20), np.cos(np.radians(phase_deg))
    return 10 * np.log10((1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2))


@cache
def _sent(packets, settings):
    sent, spans = transmitted(packets, dict(settings))
    return sent / np.sqrt(np.mean(np.abs(sent[slice(*spans[0])]) ** 2))


def heard(rng, packets, settings=None, ebn0_db=8, taps=None, ppm=None, before=None):
    """Our own packets at unit power. `before` is what the transmitter does to them."""
    sent = _sent(packets, tuple((settings or {}).items()))
    taps = rayleigh(rng, 16) if taps is None else np.array(taps) / np.linalg.norm(taps)
    ppm = rng.uniform(-50, 50) if ppm is None else ppm
    parts = through_the_air(rng, before(sent) if before else sent, 1, taps, ppm, ebn0_db)
    return (parts / _COUNTS_A_UNIT).view(complex)


def beside(rng, packets, others, settings=None, **air):
    """The report on our own packets, with these other signals added."""
    samples = heard(rng, packets, settings, **air)
    samples = samples + sum(added(rng, len(samples)) for added in others)
    return replay_samples(samples, {"receivers": "iterated-soft"} | (settings or {}))


def real_pluto(field, column, **settings):
    """The report on one of four captures between two real Plutos."""
    folder = field / "pluto-qpsk"
    settings |= {"frame.known_symbols": str(folder / "known.npy"), "capture.channel": column}
    settings |= {"waveform.sample_rate_hz": 1e6, "waveform.symbol_rate_hz": 250e3}
    settings |= {"waveform.rolloff": 0.6, "capture.sent": str(folder / "data.npy")}
    path = folder / "recording.mat"
    return testbed.replay(path, settings=settings, receivers=["iterated-soft"]).as_dict()


def blind_image_db(field, column):
    """With a carrier offset, only the receiver's image gives the squared samples a mean."""
    variables = loadmat(field / "pluto-qpsk/recording.mat").values()
    (samples,) = (each[:, column].astype(complex) for each in variables if np.size(each) > 1e4)
    samples, taper = samples - samples.mean(), np.hanning(len(samples))
    return 20 * np.log10(abs(taper @ samples**2) / (2 * taper @ abs(samples) ** 2))
