"""What an amplifier's compression costs with and without interleaving, for docs/figures.md.

python -m benchmarks.compression [NAME]...
"""

from itertools import product

import numpy as np

from benchmarks.running import run_chosen
from tests.support.product import rows, run, transmitted

FORMATS = list(product(("qpsk", "16qam"), (True, False)))
EBN0_DB = {"qpsk": 8, "16qam": 12}  # Where the bounds are 1.9e-4 and 1.4e-4.
BACKOFFS_DB = None, 12, 9, 6, 3, 0


def frame(modulation: str, interleaved: bool) -> dict:
    return {"frame.modulation": modulation, "frame.frequency_interleaving": interleaved}


def label(modulation: str, interleaved: bool) -> str:
    return f"{modulation}, {'interleaved' if interleaved else 'not interleaved'}"


def peaks() -> None:
    """At eight samples a symbol, which miss little of a peak."""
    for each in FORMATS:
        samples, spans = transmitted(100, frame(*each) | {"waveform.sample_rate_hz": 8e6})
        powers = np.abs([samples[start:stop] for start, stop in spans]) ** 2
        ratios_db = 10 * np.log10(powers / powers.mean() + 1e-12)
        print(
            f"{label(*each)}: one sample in 1,000 is {np.quantile(ratios_db, 0.999):.1f} dB over "
            f"the mean, and the median packet's peak {np.median(ratios_db.max(axis=1)):.1f} dB"
        )


def _against_backoff(packets: int, channel: dict, field: str, shown: str) -> None:
    print("Back-off in dB:", *BACKOFFS_DB)
    for each in FORMATS:
        link = frame(*each) | {"receivers": "iterated-soft"}
        link["channel"] = {"ebn0_db": EBN0_DB[each[0]]} | channel
        reports = [run(packets, link | {"channel.backoff_db": db}) for db in BACKOFFS_DB]
        values = (f"{rows(report)[-1][field]:{shown}}" for report in reports)
        lost = [packets - report["packets"]["detected"] for report in reports]
        print(f"{label(*each)}:", *values, f"; packets lost {lost}", flush=True)


def evm() -> None:
    perfect = {"iq_gain_db": 0, "iq_phase_deg": 0, "linewidth_hz": 0, "dc_offset_db": None}
    _against_backoff(10, {"model": "flat", "ebn0_db": None} | perfect, "evm_db", ".1f")


def flat() -> None:
    _against_backoff(200, {"model": "flat"}, "ber_with_lost", ".1e")


def multipath() -> None:
    _against_backoff(200, {}, "ber_with_lost", ".1e")


if __name__ == "__main__":
    run_chosen([peaks, evm, flat, multipath])
