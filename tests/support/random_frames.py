"""Frames of every kind and their profiles, made from the manual without the product's code."""

from dataclasses import dataclass, field

import numpy as np

from tests.support.outside import cubic_spline, noise

FINE = 32
BARKER_13 = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1])


def circle(count, first_turns=0.0):
    return np.exp(2j * np.pi * (np.arange(count) / count + first_turns))


def square(side):
    levels = np.arange(1 - side, side, 2)
    return (levels + 1j * levels[:, None]).ravel()


def gray(count):
    """The place of each label."""
    return np.argsort(np.arange(count) ^ (np.arange(count) >> 1))


# Points in natural order, the place of each Gray label, and how many turns leave them alike.
NAMED = {
    "bpsk": (circle(2), gray(2), 2),
    "qpsk": (circle(4, 1 / 8), gray(4), 4),
    "8psk": (circle(8), gray(8), 8),
    "16psk": (circle(16), gray(16), 16),
    "16qam": (square(4), (4 * gray(4)[:, None] + gray(4)).ravel(), 4),
    "64qam": (square(8), (8 * gray(8)[:, None] + gray(8)).ravel(), 4),
}
OWN = {
    "4-PAM": np.array([-3, -1, 1, 3]) + 0j,
    "8-QAM": np.r_[circle(4, 1 / 8), 1.93 * circle(4)],
    "16-APSK": np.r_[circle(4, 1 / 8), 2.7 * circle(12, 1 / 24)],
    "32-QAM": square(6)[np.abs(square(6)) < 7],
    "lopsided": np.array([0.2j, 1.3, -0.9 + 0.9j, -0.5 - 1.1j]),
}


def unit(points):
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


def as_list(values):
    return [complex(value) for value in values]


def mapped(points, bits):
    per_symbol = len(points).bit_length() - 1
    return points[np.reshape(bits, (-1, per_symbol)) @ 2 ** np.arange(per_symbol)[::-1]]


def m_sequence(degree, tap):
    bits = [1] * degree
    while len(bits) < 2**degree - 1:
        bits.append(bits[-degree] ^ bits[tap - degree])
    return 1 - 2.0 * np.array(bits)


@dataclass
class Air:
    """`pulse` is a name, or taps at FINE samples a symbol."""

    per_symbol: float = 4
    pulse: object = "rrc"
    rolloff: float = 0.35
    carrier_per_symbol: float = 0.0
    ppm: float = 0.0
    esn0_db: float = 40.0
    taps: tuple = (1,)

    def carry(self, rng, symbols):
        symbols = np.convolve(np.pad(symbols, 150), self.taps / np.linalg.norm(self.taps))
        if self.per_symbol == 1:
            times, samples = np.arange(len(symbols)), symbols
        else:
            step = (1 + self.ppm * 1e-6) / self.per_symbol
            times = np.arange(rng.random(), len(symbols) - 1, step)
            fine = self._shaped(symbols)
            samples = cubic_spline(fine, FINE * times)
        samples = samples * np.exp(2j * np.pi * (self.carrier_per_symbol * times + rng.random()))
        return samples + noise(rng, len(samples), self.per_symbol / 10 ** (self.esn0_db / 10))

    def _shaped(self, symbols):
        cycles = np.fft.fftfreq(FINE * len(symbols), 1 / FINE)
        slope = np.clip((np.abs(cycles) - (1 - self.rolloff) / 2) / self.rolloff, 0, 1)
        named = {
            "rrc": np.cos(np.pi / 2 * slope),
            "raised-cosine": np.cos(np.pi / 2 * slope) ** 2,
            "rectangular": np.sinc(cycles),
        }
        is_named = isinstance(self.pulse, str)
        shape = named[self.pulse] if is_named else np.fft.fft(self.pulse, len(cycles))
        shape = unit(shape) * FINE**0.5 * (np.abs(cycles) < self.per_symbol / 2)  # Against aliases.
        return np.fft.ifft(np.tile(np.fft.fft(symbols), FINE) * shape)

    def keys(self, symbol_rate_hz=1e5):
        is_named = isinstance(self.pulse, str)
        return {
            "sample_rate_hz": float(symbol_rate_hz * self.per_symbol),
            "symbol_rate_hz": float(symbol_rate_hz),
            "rolloff": float(self.rolloff),
            "pulse": self.pulse if is_named else self.pulse.tolist(),
        } | ({} if is_named else {"pulse_samples_per_symbol": FINE})


@dataclass
class Frame:
    """`keys` is the profile's frame section. `points` are in the order of their labels."""

    keys: dict
    points: np.ndarray
    known: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    phasors: object = 1
    sectors: int = 0  # Of differential coding.

    def add(self, part, values):
        self.keys["layout"] = [*self.keys.get("layout", []), part]
        self.known = np.r_[self.known, values]
        return self

    def with_data(self, count):
        return self.add({"data": count}, np.full(count, np.nan))

    def random_bits(self, rng, symbols=None):
        count = np.isnan(self.known[:symbols]).sum()
        return rng.integers(0, 2, count * (len(self.points).bit_length() - 1))

    def carrying(self, bits, symbols=None):
        phasors = (self.phasors * np.ones(len(self.known)))[:symbols]
        plain, is_data = self.known[:symbols] / phasors, np.isnan(self.known[:symbols])
        plain[is_data] = mapped(self.points, bits)
        for n in np.flatnonzero(is_data) if self.sectors else ():
            sector = np.floor(np.angle(plain[n - 1]) / (2 * np.pi) * self.sectors + 0.02)
            plain[n] *= np.exp(2j * np.pi * sector / self.sectors)
        return plain * phasors


def gray_frame(modulation):
    natural, places, _ = NAMED[modulation]
    return Frame({"modulation": modulation}, unit(natural[places]))


def barker_frame(modulation, data_symbols):
    turn_deg = 0 if modulation == "bpsk" else 45
    part = {"known": "barker-13", "rotation_deg": turn_deg}
    frame = gray_frame(modulation).add(part, BARKER_13 * np.exp(1j * np.radians(turn_deg)))
    return frame.with_data(data_symbols)


def sent(rng, frame, air, gaps, lengths=None):
    """The samples, and each frame's bits. A frame follows each gap."""
    lengths = [None] * len(gaps) if lengths is None else lengths
    bits = [frame.random_bits(rng, length) for length in lengths]
    parts = (
        np.r_[np.zeros(g), frame.carrying(b, n)]
        for g, b, n in zip(gaps, bits, lengths, strict=True)
    )
    return air.carry(rng, np.concatenate(list(parts))), bits


def _random_points(rng):
    name = str(rng.choice([*NAMED, "bpsk", "qpsk", "qpsk", *OWN]))
    if name in OWN:
        listed = rng.permutation(OWN[name])
        return Frame({"mapping": as_list(listed)}, unit(listed))
    frame, (natural, _, symmetry) = gray_frame(name), NAMED[name]
    if (kind := rng.integers(3)) == 1:
        frame = Frame(frame.keys | {"mapping": "natural"}, unit(natural))
    elif kind == 2:
        listed = rng.permutation(natural)
        frame = Frame({"mapping": as_list(listed)}, unit(listed))
    if rng.random() < 0.25:
        frame.keys["differential"], frame.sectors = True, symmetry
    elif rng.random() < 0.25:
        frame.keys["rotation_deg"] = turn_deg = float(rng.choice([45, 22.5, -90, 10]))
        frame.points = frame.points * np.exp(1j * np.radians(turn_deg))
    return frame


def _random_known(rng, points):
    kind, bits = rng.integers(6), rng.integers(0, 2, 8 * rng.integers(3, 16))
    if kind == 0:
        repeat = int(rng.integers(1, 3))
        return {"known": "barker-13", "repeat": repeat}, np.tile(BARKER_13, repeat)
    if kind == 1:
        degree, tap = [(5, 2), (6, 1), (7, 6)][rng.integers(3)]
        return {"known": "m-sequence", "polynomial": [degree, tap, 0]}, m_sequence(degree, tap)
    if kind == 2:
        length, root = [(31, 7), (63, 25), (64, 5), (139, 34)][rng.integers(4)]
        n = np.arange(length)
        values = np.exp(-1j * np.pi * root * n * (n + length % 2) / length)
        return {"known": "zadoff-chu", "length": length, "root": root}, values
    if kind == 3:
        return {"hex": np.packbits(bits).tobytes().hex(), "modulation": "bpsk"}, 1 - 2.0 * bits
    if kind == 4:
        bits = rng.integers(0, 2, len(bits) * (len(points).bit_length() - 1))
        return {"bits": "".join(map(str, bits))}, mapped(points, bits)
    values = rng.choice(circle(8), len(bits))
    return {"known": as_list(values)}, values


def random_frame(rng):
    frame, shape = _random_points(rng), rng.choice(["preamble", "pilots", "two", "midamble"])
    if shape == "midamble" and not frame.sectors:
        frame.with_data(int(rng.integers(30, 150)))
    frame.add(*_random_known(rng, frame.points))
    if shape == "pilots":
        data, repeat = int(rng.integers(10, 90)), int(rng.integers(2, 12))
        pilots = rng.choice(circle(4, 1 / 8), rng.integers(1, 9))
        part = {"repeat": repeat, "parts": [{"data": data}, {"known": as_list(pilots)}]}
        frame.add(part, np.tile(np.r_[np.full(data, np.nan), pilots], repeat))
    frame.with_data(int(rng.integers(60, 900)))
    if shape == "two":
        frame.add(*_random_known(rng, frame.points))
    elif shape != "midamble" and rng.random() < 0.3:
        frame.keys["variable_length"] = True
    if rng.random() < 0.25:
        frame.keys["turn_per_symbol_deg"] = turn_deg = float(rng.choice([45, 90, 67.5, -45]))
        frame.phasors = np.exp(1j * np.radians(turn_deg) * np.arange(len(frame.known)))
    if rng.random() < 0.25:
        scrambler = rng.choice(circle(8), len(frame.known))
        frame.keys["scrambler"], frame.phasors = as_list(scrambler), frame.phasors * scrambler
    return frame


def random_air(rng):
    times = np.arange(-2 * FINE, 2 * FINE + 1) / FINE
    gaussian, half_sine = np.exp(-(times**2) / 0.25), np.cos(np.pi * times[np.abs(times) < 0.5])
    pulses = ["rrc", "rrc", "rrc", "raised-cosine", "rectangular", gaussian, half_sine]
    pulse = pulses[rng.integers(len(pulses))]
    is_narrow = isinstance(pulse, str) and pulse != "rectangular"
    rates = [1, 2, rng.uniform(2, 4)] * is_narrow + [4, 8, rng.uniform(4, 12)]
    offsets = rng.uniform(-0.04, 0.04), rng.uniform(-100, 100)
    return Air(rng.choice(rates), pulse, round(rng.uniform(0.15, 0.9), 2), *offsets)


def random_case(seed, frames=3):
    """The samples, the profile, and each frame's bits."""
    rng = np.random.default_rng(seed)
    frame, air = random_frame(rng), random_air(rng)
    gaps, lengths = rng.integers(20, 200, frames) * (rng.random() < 0.7), None
    if frame.keys.get("variable_length"):
        shortest = np.argmax(np.isnan(frame.known)) + 24
        lengths = rng.integers(shortest, len(frame.known) + 1, frames)
        gaps += 20 * (shortest < 60)  # Data could pass for so short a preamble.
    samples, bits = sent(rng, frame, air, gaps, lengths)
    waveform = air.keys(float(10 ** rng.uniform(2, 7)))
    if air.per_symbol >= 4:
        cycles = rng.uniform(-0.2, 0.2)
        waveform["center_offset_hz"] = cycles * waveform["sample_rate_hz"]
        samples *= np.exp(2j * np.pi * cycles * np.arange(len(samples)))
    return samples * 10 ** rng.uniform(-3, 3), {"frame": frame.keys, "waveform": waveform}, bits
