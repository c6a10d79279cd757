"""Seeded links and field recordings, with what release 608965f made of them in `frozen.json`.

That file is what this module prints when the release comes first on Python's path.
"""

import json
import os
from pathlib import Path

from tests.support.product import run
from tests.support.real_channels import RECORDINGS, replay_recording

RECEIVERS = ["iterated-soft", "iterated", "mmse-le"]
PLAIN = {"frame.frequency_interleaving": False}
DESCRIBED = {"frame.layout": [{"known": "m-sequence-127"}, {"data": 500}]}
PILOTS = [
    {"known": "m-sequence-127"},
    {"repeat": 20, "parts": [{"data": 50}, {"known": "barker-13"}]},
]
# The packets, the frame and the channel.
SEEDED = {
    "default": (100, {}, {}),
    "weak": (30, {}, {"ebn0_db": 4}),
    "16-QAM": (30, {"frame.modulation": "16qam"}, {"ebn0_db": 11}),
    "notch": (20, {}, {"model": "proakis-c", "ebn0_db": 11}),
    "plain": (40, PLAIN, {"taps": 5}),
    "slow fading": (15, {}, {"doppler_hz": 40, "ebn0_db": 6}),
    "fast fading": (10, {}, {"doppler_hz": 800, "ebn0_db": 6}),
    "plain fading": (10, PLAIN, {"doppler_hz": 200}),
    "K = 7": (30, {"frame.code": "1/2"}, {"ebn0_db": 2.5}),
    "LDPC": (30, {"frame.code": "ldpc-1/2"}, {"ebn0_db": 2}),
    "tone": (20, {}, {"tone_db": 20, "ebn0_db": 6}),
    "band of noise": (20, {}, {"band_noise_db": 0, "band_noise_hz": 2e5, "ebn0_db": 6}),
    "bursts": (20, {}, {"burst_db": 15, "ebn0_db": 6}),
    "flaws": (
        20,
        {},
        {"tx_iq_gain_db": 1, "iq_phase_deg": 4, "carrier_leak_db": -20, "ebn0_db": 6},
    ),
    "two antennas": (20, {}, {"antennas": 2, "ebn0_db": 3}),
    "described": (100, DESCRIBED, {"taps": 3}),
    "described, fading": (
        20,
        {"frame.layout": PILOTS},
        {"model": "etu", "doppler_hz": 600, "power_fading": True},
    ),
    "symbol level": (30, PLAIN | {"radio.kind": "symbols"}, {"ebn0_db": 7}),
}


def seeded(name):
    packets, frame, channel = SEEDED[name]
    settings = frame | {f"channel.{key}": value for key, value in channel.items()}
    return _outcome(run(packets, settings, receivers=RECEIVERS))


def in_the_field(folder, name):
    return _outcome(replay_recording(folder, name)[0])


def _outcome(report):
    """The packets that were scored, and each receiver's last BER with the top of its interval."""
    last = {name: each["passes"][-1] for name, each in report["receivers"].items()}
    rates = {name: [row["ber"], row["interval"][1]] for name, row in last.items()}
    return {"scored": report["packets"]["scored"], "ber": rates}


if __name__ == "__main__":
    field = Path(os.environ["TESTBED_FIELD_DATA"])
    outcomes = {name: seeded(name) for name in SEEDED}
    outcomes |= {name: in_the_field(field, name) for name in RECORDINGS}
    print("{", ",\n ".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in outcomes.items()), "}")
