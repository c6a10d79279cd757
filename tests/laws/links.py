"""Random valid links, as settings of the public calls, so that any release can be tried on them."""

from dataclasses import dataclass, replace

import numpy as np

PACKETS = 10
BITS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16psk": 4, "16qam": 4, "64qam": 6}
BITS |= {"oqpsk": 2, "msk": 1, "gmsk": 1}
_OFFSET = "oqpsk", "msk", "gmsk"
_FORMATS = {"interleaved": 0.33, "plain": 0.27, "described": 0.3, "users": 0.1}
_MODULATIONS = {"bpsk": 0.15, "qpsk": 0.35, "8psk": 0.15, "16psk": 0.05, "16qam": 0.2, "64qam": 0.1}
_CODES = "1/2", "3/4", "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-1/2-notch"
# The number of taps of each fixed model. All but the first have a deep notch.
_FIXED = {"flat": 1, "1+d": 2, "proakis-b": 3, "proakis-c": 5, "bandpass": 16}
_STANDARD = {"epa": 2, "eva": 4, "etu": 6, "tdl-a": 4, "tdl-c": 4, "tdl-d": 4}
_DISTURBANCES = "tone", "band", "bursts", "leak", "tx image", "rx image", "phase noise", "gain"
_RARE = {4: "wide band", 6: "wide band", 7: "long bursts", 10: "clipping", 18: "water", 19: "water"}
_MOST_STATES = 256  # `mlsd` allows more, but would then take most of the time.


@dataclass(frozen=True)
class Link:
    seed: int
    format: str
    taps: int
    disturbances: tuple[str, ...]
    frame: dict  # What both ends know.
    channel: dict  # What only the emulator knows.

    @property
    def settings(self):
        return self.frame | self.channel

    @property
    def bits_per_symbol(self):
        return BITS[self.frame["frame.modulation"]]

    @property
    def is_short(self):
        """Whether `mlsd` is the best that can be done. Paths between symbols have long tails."""
        is_spaced = self.channel["channel.model"] not in _STANDARD
        states = 2 ** (self.bits_per_symbol * (self.taps - 1))
        return (
            self.format in ("plain", "described", "stream") and is_spaced and states <= _MOST_STATES
        )

    @property
    def baselines(self):
        if self.format == "users":
            return ["mmse"]
        sequential = [] if self.format == "interleaved" else ["mmse-dfe"]
        return ["mmse-le", *sequential, *(["mlsd"] if self.is_short else [])]

    def with_frame(self, changes):
        return replace(self, frame=self.frame | changes)

    def with_channel(self, changes):
        return replace(self, channel=self.channel | changes)

    def with_more_pilots(self):
        if "frame.layout" not in self.frame:
            training = self.frame["frame.training_symbols"]
            return self.with_frame({"frame.training_symbols": 2 * training})
        *preamble, body = self.frame["frame.layout"]
        parts = [*body["parts"], {"known": "barker-13"}]
        return self.with_frame({"frame.layout": [*preamble, body | {"parts": parts}]})

    def __str__(self):
        channel = self.channel
        words = [self.format, self.frame["frame.modulation"], self.frame.get("frame.code")]
        words += [f"{channel['channel.model']} ({self.taps})", f"{channel['channel.ebn0_db']} dB"]
        if doppler_hz := channel.get("channel.doppler_hz"):
            words.append(f"{doppler_hz} Hz")
        if (antennas := channel["channel.antennas"]) > 1:
            words.append(f"{antennas} antennas")
        return ", ".join([*filter(None, words), *self.disturbances])


def draw_link(seed):
    rng = np.random.default_rng([33, seed])
    kind = _weighted(rng, _FORMATS)
    taps, channel = _paths(rng)
    frame = {"seed": seed, "frame.modulation": _weighted(rng, _MODULATIONS)}
    if kind == "described":
        frame["frame.layout"] = _layout(rng, taps, "channel.doppler_hz" in channel)
    else:
        frame |= _packet(rng, kind)
    count = int(rng.choice(3, p=[0.5, 0.35, 0.15]))
    disturbances = tuple(sorted(rng.choice(_DISTURBANCES, count, replace=False).tolist()))
    channel |= {
        "channel.ebn0_db": round(rng.uniform(2, 35), 1),
        "channel.antennas": _weighted(rng, {1: 0.75, 2: 0.15, 3: 0.05, 4: 0.05}),
        "channel.oscillator_ppm": round(rng.uniform(-50, 50), 1),
        "channel.iq_gain_db": 0,
        "channel.iq_phase_deg": 0,
    }
    for name in disturbances:
        channel |= {f"channel.{key}": round(x, 6) for key, x in _disturbance(rng, name).items()}
    # These are apart from the draws above, so that other seeds keep their links.
    if seed % 10 == 1:
        disturbances += ("drift",)
        channel["channel.drift_ppm_per_s"] = round(20 * 20 ** rng.random() * rng.choice([-1, 1]))
    if seed % 10 == 5:
        disturbances += ("amplifier",)
        channel["channel.backoff_db"] = round(rng.uniform(0, 9), 1)
    if name := _RARE.get(seed % 20):
        disturbances += (name,)
        channel |= {f"channel.{key}": round(x, 6) for key, x in _disturbance(rng, name).items()}
    if name == "water":  # As at 12 kHz and 4,000 symbol/s, but faster.
        frame["radio.carrier_hz"] = 3e6
    return Link(seed, kind, taps, disturbances, frame, channel)


def draw_any_link(seed):
    """Some plain links become streams, and some described ones get an offset or a header."""
    link, rng = draw_link(seed), np.random.default_rng([35, seed])
    if link.format == "plain" and rng.random() < 0.3:
        kept = {key: link.frame[key] for key in link.frame if not key.startswith("frame.")}
        frame = kept | {key: link.frame[key] for key in ("frame.modulation", "frame.data_symbols")}
        return replace(link, format="stream", frame=frame | {"frame.stream": True})
    if link.format != "described" or (chance := rng.random()) > 0.4:
        return link
    if chance < 0.25:
        offset = {"frame.modulation": str(rng.choice(_OFFSET))}
        return replace(link.with_frame(offset), format="offset")
    preamble, body = link.frame["frame.layout"]
    layout = [preamble, {"data": 90, "modulation": "bpsk"}, body]
    return replace(link.with_frame({"frame.layout": layout}), format="parts")


def _weighted(rng, chances):
    return list(chances)[rng.choice(len(chances), p=list(chances.values()))]


def _paths(rng):
    family = _weighted(rng, {"fixed": 0.45, "rayleigh": 0.4, "standard": 0.15})
    if family == "fixed":
        model = str(rng.choice(list(_FIXED)))
        return _FIXED[model], {"channel.model": model}
    if family == "rayleigh":
        taps = int(rng.choice([1, 2, 3, 5, 8, 16]))
        channel = {"channel.model": "rayleigh", "channel.taps": taps}
    else:
        model = str(rng.choice(list(_STANDARD)))
        taps, channel = _STANDARD[model], {"channel.model": model}
    if rng.random() < 0.5:
        channel["channel.doppler_hz"] = round(5 * 100 ** rng.random())
    # Scaling a few moving paths to unit energy would raise their Doppler spread in a fade.
    fades = family == "standard" or ("channel.doppler_hz" in channel and taps < 5)
    channel["channel.power_fading"] = fades
    return taps, channel


def _packet(rng, kind):
    data_symbols = int(rng.choice([896, 1792, 3840]))
    frame = {
        "frame.data_symbols": data_symbols,
        "frame.training_symbols": 128 + 128 * (rng.random() < 0.5),
    }
    if kind == "users":
        frame |= {"frame.data_symbols": 256, "users.count": int(rng.choice([2, 4, 8]))}
    else:
        frame["frame.frequency_interleaving"] = kind == "interleaved"
    if rng.random() < 0.3:
        frame["frame.code"] = str(rng.choice(_CODES))
    return frame


def _layout(rng, taps, moves):
    """The preamble is long enough to learn the taps from, and pilots come with any motion."""
    preamble = int(rng.choice([each for each in (63, 127, 255) if each >= 12 * taps]))
    run = int(rng.choice([50, 100]))
    parts = [{"data": run}]
    if moves or rng.random() < 0.4:
        parts.append({"known": "m-sequence-15"})
    data_symbols = int(rng.choice([500, 1000, 2000]))
    return [{"known": f"m-sequence-{preamble}"}, {"repeat": data_symbols // run, "parts": parts}]


def _disturbance(rng, name):
    offset_hz = float(rng.uniform(50e3, 450e3) * rng.choice([-1, 1]))
    gain_db, phase_deg = rng.uniform(0.3, 1), rng.uniform(-5, 5)
    match name:
        case "tone":
            return {"tone_db": rng.uniform(-20, 20), "tone_hz": offset_hz}
        case "band":
            where = {"band_noise_hz": offset_hz, "band_noise_width_hz": rng.uniform(5e3, 30e3)}
            return {"band_noise_db": rng.uniform(-15, 10)} | where
        case "bursts":
            return {"burst_db": rng.uniform(5, 20), "burst_duration_s": rng.uniform(10e-6, 60e-6)}
        case "wide band":
            where = {"band_noise_hz": offset_hz, "band_noise_width_hz": rng.uniform(50e3, 200e3)}
            return {"band_noise_db": rng.uniform(-15, 20)} | where
        case "long bursts":
            when = {"burst_duration_s": rng.uniform(100e-6, 400e-6), "burst_interval_s": 5e-3}
            return {"burst_db": rng.uniform(5, 15)} | when
        case "clipping":
            return {"level_dbfs": rng.uniform(-8, -2)}
        case "water":
            return {
                "oscillator_ppm": rng.uniform(-9e3, 9e3),
                "drift_ppm_per_s": rng.uniform(-1e4, 1e4),
            }
        case "leak":
            return {"carrier_leak_db": rng.uniform(-30, -15)}
        case "tx image":
            return {"tx_iq_gain_db": gain_db, "tx_iq_phase_deg": phase_deg}
        case "rx image":
            return {"iq_gain_db": gain_db, "iq_phase_deg": phase_deg}
        case "phase noise":
            return {"linewidth_hz": rng.uniform(1, 10)}
        case _:
            return {"gain_step_db": rng.uniform(-3, 3)}
