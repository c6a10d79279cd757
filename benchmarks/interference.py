"""Measures the receivers beside other signals and on imperfect radios, for docs/figures.md.

python -m benchmarks.interference [NAME]...
"""

import os
import time
from pathlib import Path

import numpy as np

import testbed
from benchmarks.running import run_chosen
from tests.support.crowded import band, beside, bursts, heard, real_pluto, tone
from tests.support.product import errors, rows, run
from tests.support.real_channels import ber_with_lost

DRAWS, PACKETS = 60, 10  # Each draw has its own channel, oscillators and frequency.
OTHERS = {
    "nothing": lambda hz: [],
    "tone, -10 dB": lambda hz: [tone(-10, hz)],
    "tone, +10 dB": lambda hz: [tone(10, hz)],
    "tone, +30 dB": lambda hz: [tone(30, hz)],
    "20 kHz, 0 dB": lambda hz: [band(0, hz, 20e3)],
    "20 kHz, +20 dB": lambda hz: [band(20, hz, 20e3)],
    "100 kHz, 0 dB": lambda hz: [band(0, hz, 100e3)],
    "100 kHz, +20 dB": lambda hz: [band(20, hz, 100e3)],
    "200 kHz, 0 dB": lambda hz: [band(0, hz, 200e3)],
    "bursts of 50 us in 2 ms, +15 dB": lambda hz: [bursts(15, 100, 4001)],
    "bursts of 400 us in 5 ms, +10 dB": lambda hz: [bursts(10, 800, 10_001)],
}


def _measured(others, draws: int, *, mitigation: bool) -> str:
    rng, settings = np.random.default_rng(0), {"mitigation": mitigation}
    reports = [beside(rng, PACKETS, others(hz), settings) for hz in np.linspace(-6e5, 6e5, draws)]
    lost = sum(PACKETS - report["packets"]["scored"] for report in reports)
    rate = np.mean([ber_with_lost(report, PACKETS) for report in reports])
    return f"{rate:.1e}, {lost} of {draws * PACKETS} lost"


def crowded() -> None:
    for name, others in OTHERS.items():
        plain = _measured(others, DRAWS if name == "nothing" else DRAWS // 6, mitigation=False)
        print(f"{name}: {_measured(others, DRAWS, mitigation=True)}; without, {plain}", flush=True)


def cost() -> None:
    """The time to replay, with and without mitigation in turns."""
    for name in ("nothing", "tone, +10 dB", "20 kHz, 0 dB"):
        rng = np.random.default_rng(0)
        samples = heard(rng, 200)
        samples.astype(np.complex64).tofile("clean.cf32")
        added = sum(each(rng, len(samples)) for each in OTHERS[name](123e3))
        (samples + added).astype(np.complex64).tofile("crowded.cf32")
        ratios = [
            _seconds("crowded.cf32", on=True) / _seconds("clean.cf32", on=False) for _ in range(15)
        ]
        low, median, high = np.quantile(ratios, [0.25, 0.5, 0.75])
        print(f"{name}: {median:.2f} times (quartiles {low:.2f} and {high:.2f})", flush=True)


def _seconds(name: str, *, on: bool) -> float:
    start = time.process_time()
    testbed.replay(name, settings={"mitigation": on}, receivers=["iterated-soft"], workers=1)
    return time.process_time() - start


def clean() -> None:
    """How often something is reported that is not there."""
    perfect = {"channel.iq_gain_db": 0, "channel.iq_phase_deg": 0, "receivers": "iterated-soft"}
    names = "interferers", "bursts", "rx_image_db", "tx_image_db", "carrier_leak_db"
    for ebn0_db in (4, 8, 20):
        settings = perfect | {"channel.ebn0_db": ebn0_db}
        reports = [run(20, settings | {"seed": seed}) for seed in range(100)]
        plain = [run(20, settings | {"seed": seed, "mitigation": False}) for seed in range(100)]
        counts = [sum(errors(report)[-1] for report in each) for each in (reports, plain)]
        false = sum(any(report["signal"][name] for name in names) for report in reports)
        print(
            f"{ebn0_db} dB: {counts[0]} errors, {counts[1]} without; {false} of 100 false reports"
        )


def plutos() -> None:
    """TESTBED_FIELD_DATA names their folder."""
    for column in range(4) if "TESTBED_FIELD_DATA" in os.environ else ():
        field = Path(os.environ["TESTBED_FIELD_DATA"])
        plain, report = (real_pluto(field, column, mitigation=on) for on in (False, True))
        signal = {key: each for key, each in report["signal"].items() if key[:2] in ("rx", "tx")}
        evms = (f"{rows(each)[-1]['evm_db']:.1f}" for each in (plain, report))
        print(column, *evms, signal, report["signal"]["interferers"])


if __name__ == "__main__":
    run_chosen([crowded, cost, clean, plutos])
