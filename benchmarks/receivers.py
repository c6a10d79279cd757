"""Measures each receiver's distance from the bound, for docs/figures.md.

python -m benchmarks.receivers [NAME]...
"""

import os

import numpy as np
from scipy.special import erfcinv

import testbed
from benchmarks.running import run_chosen
from tests.support.outside import rayleigh
from tests.support.product import rows, run
from tests.support.simulation import interleaved_errors, outside_link_errors, proakis_c


def _print_distances(report: dict, ebn0_db: float) -> None:
    for name in report["receivers"]:
        ber = rows(report, name)[-1]["ber"]
        print(f"{name:20} {ber:.2e}  {ebn0_db - 20 * np.log10(erfcinv(2 * ber)):.2f} dB")


def distances() -> None:
    names = ["iterated-soft", "iterated-soft+true", "iterated", "mmse-le", "zf-le"]
    _print_distances(run(1000, receivers=names), 8)
    _print_distances(testbed.run("compare-all", packets=300).as_dict(), 8)


def known() -> None:
    wrong, bits = interleaved_errors("iterated-soft", proakis_c, 12, 1000)
    print(f"Proakis C: {wrong[-1]} errors in {bits} bits")
    wrong, bits = interleaved_errors("iterated", lambda rng: rayleigh(rng, 64), 3, 2000, "1/2")
    print(f"Coded, 64 taps, 3 dB: {wrong[-1] / bits:.2e}")
    for ebn0_db in (2.7, 2.9, 3):
        wrong, bits = interleaved_errors("mmse-le", lambda _: np.ones(1), ebn0_db, 2000, "1/2")
        print(f"Coded, noise alone, {ebn0_db} dB: {wrong[-1] / bits:.2e}")


def measured() -> None:
    """MEASURED_RESPONSES names a .npy file with an impulse response in each row."""
    if "MEASURED_RESPONSES" in os.environ:
        responses = np.load(os.environ["MEASURED_RESPONSES"])
        settings = {"frame.max_delay_symbols": responses.shape[1]}
        wrong, bits = outside_link_errors(responses, 4, settings)
        rates = np.sort(wrong) / bits
        print(f"all {rates.mean():.2e}; worst two {rates[-2:]}; the rest {rates[:-2].mean():.2e}")


if __name__ == "__main__":
    run_chosen([distances, known, measured])
