"""Measures the receivers through fading and on real recordings, for docs/figures.md.

python -m benchmarks.real_channels [NAME]...
"""

import os
from pathlib import Path

import numpy as np

import testbed
from benchmarks.running import run_chosen
from tests.support.product import errors, replay_samples, run
from tests.support.real_channels import (
    RECORDINGS,
    ber_with_lost,
    hf_standard_point,
    last_errors,
    replay_recording,
    through_fading,
)
from tests.support.water import LINK, at_unit_power, closing, through_water

DOPPLERS_HZ = 0, 10, 40, 100, 200, 400, 800, 1000, 1200
PACKETS = 300


def doppler() -> None:
    names = ["iterated-soft", "iterated-soft+true", "mmse-le", "mmse-le+true"]
    for doppler_hz in DOPPLERS_HZ:
        settings = {"channel.doppler_hz": doppler_hz, "channel.oscillator_ppm": 50}
        report = run(PACKETS, settings, receivers=names)
        rates = (f"{name} {ber_with_lost(report, PACKETS, name):.1e}" for name in names)
        print(f"{doppler_hz} Hz:", *rates, f"lost {PACKETS - report['packets']['scored']}")


def outside() -> None:
    for doppler_hz in (200, 400, 800):
        rng = np.random.default_rng(doppler_hz)
        reports = [through_fading(rng, PACKETS, doppler_hz, ppm) for ppm in (-50, 50)]
        lost = sum(PACKETS - report["packets"]["scored"] for report in reports)
        rate = np.mean([ber_with_lost(report, PACKETS) for report in reports])
        print(f"{doppler_hz} Hz: {rate:.1e}, lost {lost}", reports[1]["signal"])


def hf() -> None:
    for preamble in (0, 192):
        rng, frames = np.random.default_rng(0), PACKETS // 3
        reports = [hf_standard_point(rng, frames, preamble=preamble, ppm=40) for _ in range(3)]
        rate = np.mean([ber_with_lost(report, frames) for report in reports])
        found = sum(report["packets"]["scored"] for report in reports)
        print(f"Preamble of {preamble}: {rate:.1e}, {found} of {PACKETS} frames found")


def few_paths() -> None:
    for taps in (1, 3):
        for doppler_hz in (200, 800):
            settings = {"channel.doppler_hz": doppler_hz, "channel.taps": taps}
            missed = run(PACKETS, settings, receivers=["mmse-le"])["packets"]["missed"]
            print(f"{taps} taps, {doppler_hz} Hz: {missed} of {PACKETS} missed")


def water() -> None:
    cases = {f"{each:+} m/s": (closing(each), 0) for each in (-15, -5, 5, 15)}
    cases |= {f"{each:+} m/s, 0.3 m/s²": (closing(each, 0.3), 0) for each in (-5, 0, 5)}
    cases |= {f"paths {each} m/s apart": (closing(5, -0.3), each) for each in (0.02, 0.05, 0.1)}
    link, rng = LINK | {"receivers": "iterated-soft"}, np.random.default_rng(100)
    sent = at_unit_power(testbed.transmit(packets=5, settings=link).samples)
    for name, (metres, spread_mps) in cases.items():
        draws = (through_water(rng, sent, metres, 18, spread_mps=spread_mps) for _ in range(20))
        rates = [ber_with_lost(replay_samples(each, link), 5) for each in draws]
        print(
            f"{name}: {np.mean(rates):.1e}; {np.count_nonzero(rates)} of 20 channels err",
            flush=True,
        )


def recordings() -> None:
    """TESTBED_FIELD_DATA names their folder."""
    for name in RECORDINGS if "TESTBED_FIELD_DATA" in os.environ else ():
        for receiver in ("iterated-soft", "rls-dfe"):
            try:
                report, frames = replay_recording(
                    Path(os.environ["TESTBED_FIELD_DATA"]), name, receiver
                )
            except testbed.InputError as error:
                print(name, error)
                continue
            each = last_errors(frames)
            bits = report["receivers"][receiver]["passes"][-1]["bits"]
            print(
                name,
                receiver,
                f"{errors(report)[-1]} of {bits}",
                each if len(each) < 5 else len(each),
            )


if __name__ == "__main__":
    run_chosen([doppler, outside, hf, few_paths, water, recordings])
