"""Random signals for the blind estimator. Nothing here comes from the product."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

FINE = 16  # Samples a symbol before the recorder's own rate.


def _psk(order, first=0.0):
    return np.exp(1j * (first + 2 * np.pi * np.arange(order) / order))


def _qam(side):
    levels = np.arange(1 - side, side, 2)
    points = np.add.outer(levels, 1j * levels).ravel()
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


# The points, and the Es/N0 in dB at which about one symbol in a hundred errs.
POINTS = {
    "bpsk": (_psk(2), 4),
    "qpsk": (_psk(4, np.pi / 4), 8),
    "8psk": (_psk(8), 14),
    "16psk": (_psk(16), 20),
    "16qam": (_qam(4), 16),
    "64qam": (_qam(8), 22),
}


@dataclass(frozen=True)
class Signal:
    """A roll-off of None is a rectangular pulse. The centre is in cycles a sample."""

    modulation: str = "qpsk"
    per_symbol: float = 4.3
    rolloff: float | None = 0.35
    centre: float = 0.03
    esn0_db: float = 22
    turn_deg: float = 0
    preamble: int = 48
    preamble_kind: str = "data"
    data: int = 400
    pilots: int = 0
    frames: int = 8
    gap: float = 0
    gap_spread: float = 0
    echo: complex = 0
    echo_symbols: float = 1.3
    is_real: bool = False
    is_repeated: bool = False

    @property
    def length(self):
        return self.preamble + self.data + 4 * self.pilots

    @property
    def period(self):
        return None if self.gap_spread or not self.preamble else self.length + self.gap

    def symbols(self, rng):
        """(frames, symbols), as they are on the air."""
        points = POINTS[self.modulation][0]
        rows = rng.choice(points, (self.frames, self.length))
        is_known = np.arange(self.length) < self.preamble
        rows[:, is_known | self.is_repeated] = rows[0, is_known | self.is_repeated]
        for block in range(1, 5):
            first = self.preamble + block * (self.data // 5 + self.pilots) - self.pilots
            rows[:, first : first + self.pilots] = rows[0, -1 - self.pilots : -1]
        rows = rows * np.exp(1j * np.radians(self.turn_deg) * np.arange(self.length))
        places = np.arange(self.preamble)
        if self.preamble_kind == "bpsk":
            rows[:, places] = rng.choice([-1, 1], self.preamble)
        elif self.preamble_kind == "chirp":
            rows[:, places] = np.exp(1j * np.pi * places**2 / self.preamble)
        return rows

    def recorded(self, rng, rows=None):
        pieces = [np.zeros(FINE * 40)]
        for row in self.symbols(rng) if rows is None else rows:
            impulses = np.zeros(FINE * len(row), complex)
            impulses[::FINE] = row * np.exp(2j * np.pi * rng.random() * (self.gap > 0))
            gap = self.gap + self.gap_spread * rng.random()
            pieces += [impulses, np.zeros(round(FINE * gap))]
        fine = shaped(np.concatenate([*pieces, pieces[0]]), self.rolloff)
        fine = fine + self.echo * np.roll(fine, round(FINE * self.echo_symbols))
        samples = resampled(fine / np.hypot(1, abs(self.echo)), self.per_symbol)
        samples = samples * np.exp(2j * np.pi * (self.centre * np.arange(len(samples)) + 0.1))
        samples += white(rng, len(samples)) * np.sqrt(self.per_symbol / 10 ** (self.esn0_db / 10))
        if self.is_real:
            samples = _positive_half(samples).real
        return samples.astype(np.complex64)


def _positive_half(samples):
    return np.fft.ifft(np.fft.fft(samples) * (np.fft.fftfreq(len(samples)) > 0))


def white(rng, count):
    return rng.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)


def shaped(impulses, rolloff):
    """By the textbook's formula, cut at 16 symbols on each side."""
    if rolloff is None:
        return signal.fftconvolve(impulses, np.ones(FINE), "same")
    t = np.arange(-16 * FINE, 16 * FINE + 1) / FINE + 1e-7
    top = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return signal.fftconvolve(impulses, top / (np.pi * t * (1 - (4 * rolloff * t) ** 2)), "same")


def resampled(fine, per_symbol):
    """Padded to whole thousands of symbols, so that a rate with three decimals is exact."""
    symbols = -(-len(fine) // (1000 * FINE)) * 1000
    padded = np.pad(fine, (0, symbols * FINE - len(fine)))
    return signal.resample(padded, round(symbols * per_symbol))[
        : int(len(fine) / FINE * per_symbol)
    ]


def random_signal(rng, margin_db=(3, 15), echo=0.0):
    """`margin_db` is the range of its Es/N0, over that at which one symbol in a hundred errs."""
    modulation = str(rng.choice([*POINTS, "bpsk", "qpsk", "qpsk"]))
    is_real, is_rectangular = rng.random(2) < [0.25, 0.1]
    rolloff = None if is_rectangular else round(rng.uniform(0.1, 1), 2)
    width = 3 if is_rectangular else 1 + rolloff
    least = max(2, 1.1 * width * (1 + is_real))
    per_symbol = round(least * 6 ** rng.random(), 3)
    room = (1 / (1 + is_real) - width / per_symbol) / 2
    is_burst, data = rng.random() < 0.6, int(100 * 20 ** rng.random())
    turn_deg = {"bpsk": 90, "qpsk": 45}.get(modulation, 0) * (rng.random() < 0.25)
    return Signal(
        modulation,
        per_symbol,
        rolloff,
        centre=0.25 * is_real + 0.9 * room * rng.uniform(-1, 1),
        esn0_db=POINTS[modulation][1] + rng.uniform(*margin_db),
        turn_deg=turn_deg,
        preamble=int(rng.choice([0, 16, 32, 32, 64, 64, 128])),
        preamble_kind=str(rng.choice(["data", "data", "bpsk", "chirp"])),
        data=data,
        frames=int(np.clip(rng.uniform(3000, 12000) // data, 4, 60)),
        gap=is_burst * int(FINE * rng.uniform(30, 600)) / FINE,
        gap_spread=200 * (is_burst and rng.random() < 0.3),
        echo=echo * np.exp(2j * np.pi * rng.random()),
        echo_symbols=rng.uniform(0.3, 3),
        is_real=bool(is_real),
    )


def _lowpass(rng, count, cycles):
    values = signal.lfilter(signal.firwin(301, 2 * cycles), 1, white(rng, count + 300))[300:]
    return values / values.std()


def _tone(rng, count):
    return np.exp(2j * np.pi * (rng.uniform(-0.4, 0.4) * np.arange(count) + rng.random()))


def _ofdm(rng, count):
    bins = np.zeros((count // 160 + 1, 128), complex)
    bins[:, :52] = rng.choice(POINTS["qpsk"][0], (len(bins), 52))
    blocks = np.fft.ifft(bins) * 128 / np.sqrt(52)
    return np.hstack([blocks[:, -32:], blocks]).ravel()[:count]


def _gated(rng, count):
    return np.arange(count) % rng.integers(1000, 5000) < 700


# Each makes this many samples of something that has no symbol rate of a single carrier.
OTHER_SIGNALS = {
    "noise": lambda rng, n: white(rng, n),
    "filtered noise": lambda rng, n: _lowpass(rng, n, rng.uniform(0.02, 0.3)) * _tone(rng, n),
    "bursts of noise": lambda rng, n: _lowpass(rng, n, rng.uniform(0.05, 0.3)) * _gated(rng, n),
    "tone": _tone,
    "two tones": lambda rng, n: _tone(rng, n) + _tone(rng, n),
    "keyed tone": lambda rng, n: _tone(rng, n) * _gated(rng, n),
    "chirp": lambda rng, n: np.exp(1j * rng.uniform(1e-4, 1e-3) * (np.arange(n) % 2000 - 1e3) ** 2),
    "AM": lambda rng, n: (1 + 0.4 * _lowpass(rng, n, 0.05).real) * _tone(rng, n),
    "FM": lambda rng, n: np.exp(
        1j * np.cumsum(rng.uniform(0.1, 0.6) * _lowpass(rng, n, 0.02).real)
    ),
    "OFDM": _ofdm,
}


def other_signal(rng, name):
    count = int(4000 * 12 ** rng.random())
    noise = white(rng, count) * 10 ** -rng.uniform(0.3, 2.5)
    return (OTHER_SIGNALS[name](rng, count) + noise).astype(np.complex64)
