"""Clean recordings, the ways in which recorders damage them, and a verdict on the report."""

from dataclasses import dataclass

import numpy as np

from tests.support.other_radio import OtherRadio, known_pattern
from tests.support.outside import noise, qpsk
from tests.support.product import received, replay_samples, rows

KINDS = "dropped", "zeroed", "zeros inserted", "noise inserted", "repeated", "stale"
# What a warning says where it names damage, or a frame that damage may have taken.
NAMING = (
    *("counted as damaged", "counted as missed", "do not fit the description"),
    *("numbers went back", "Frames come every", "No frame matched", "No row of --sent matches"),
)
QPSK = np.unique(qpsk(np.random.default_rng(0), 100))


@dataclass
class Clean:
    """A recording that replays without an error."""

    samples: np.ndarray
    spans: list[tuple[int, int]]
    settings: dict

    def replay(self, samples, **options):
        return replay_samples(samples, self.settings, workers=1, **options)


def own_packets(count=4, **changes):
    settings = {"channel.ebn0_db": 16, "receivers": "iterated-soft"}
    settings |= {key.replace("__", "."): value for key, value in changes.items()}
    samples, spans, _ = received(count, settings)
    return Clean(samples, spans, {k: v for k, v in settings.items() if "channel" not in k})


def described_frames(seed=0, positions=range(64), length=564, **radio):
    rng, radio = np.random.default_rng(seed), OtherRadio(**{"frames": 6} | radio)
    known = known_pattern(rng, QPSK, length, positions)
    samples, symbols, firsts = radio.send(rng, known, QPSK)
    settings = radio.settings(known) | {"receivers": "iterated-soft"}
    np.save("sent.npy", symbols)
    settings["capture.sent"] = "sent.npy"
    spans = [(round(first), round(first + length * radio.per_symbol)) for first in firsts]
    return Clean(samples, spans, settings)


PILOTS = [*range(64), *(n for start in range(128, 700, 100) for n in range(start, start + 16))]
PLAIN = {"frame__data_symbols": 1500, "frame__training_symbols": 100, "channel__taps": 4}
USERS = {"users__count": 2, "frame__data_symbols": 200, "frame__training_symbols": 32}
FORMATS = {
    "packet": own_packets,
    "plain": lambda: own_packets(**PLAIN, frame__frequency_interleaving=False),
    "users": lambda: own_packets(**USERS, channel__model="flat"),
    "described": described_frames,
    "back to back": lambda: described_frames(1, gap_symbols=0, per_symbol=2, taps=(1, 0.4j)),
    "pilots": lambda: described_frames(2, PILOTS, 700, taps=(1, 0.3)),
}


def damaged(samples, kind, at, count):
    before, after = samples[:at], samples[at:]
    earlier = samples[max(0, at - count) : at]
    level = np.mean(np.abs(samples) ** 2)
    middle, taken = {
        "dropped": ([], count),
        "zeroed": (np.zeros(min(count, len(after))), count),
        "zeros inserted": (np.zeros(count), 0),
        "noise inserted": (noise(np.random.default_rng(at), count, level), 0),
        "repeated": (earlier, 0),
        "stale": (earlier, len(earlier)),
    }[kind]
    return np.concatenate([before, middle, after[taken:]])


def random_damage(rng, clean):
    """Its kind, place and length. It starts in any packet but the first and the last."""
    start, stop = clean.spans[rng.integers(1, len(clean.spans) - 1)]
    count = round((stop - start) ** rng.random())
    return KINDS[rng.integers(len(KINDS))], int(rng.integers(start, stop)), count


def verdict(report, clean):
    """`harmless`, `found`, `warned`, or `silent`, which is a wrong number with no warning."""
    packets, has_errors = report["packets"], bool(rows(report)[-1]["bit_errors"])
    is_named = any(words in warning for warning in report["warnings"] for words in NAMING)
    lost = packets["damaged"] + (packets["missed"] or 0)
    if not has_errors and packets["scored"] + lost == len(clean.spans):
        return "found" if lost and is_named else "silent" if lost else "harmless"
    return "warned" if is_named else "silent"
