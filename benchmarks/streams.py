"""Blind streams: beside a receiver that is told the channel, beside GNU Radio, and at length.

python -m benchmarks.streams [NAME]...
"""

import numpy as np
from scipy.optimize import brentq

import testbed
from benchmarks.peers import gnu_radio
from benchmarks.running import run_chosen, timed_command
from tests.support.outside import qpsk_ber, rayleigh
from tests.support.streams import BITS, Generator, gray_symbols

SYMBOLS, CHANNELS, FIRST_SEED = 100_000, 40, 5000
_EDGE = 100  # Symbols at each end of a recording, which are left out of the comparison.


def drawn(seed, modulation, taps, ebn0_db, symbols=SYMBOLS):
    rng = np.random.default_rng(seed)
    offsets = {"carrier_per_symbol": rng.uniform(-0.05, 0.05), "ppm": rng.uniform(-50, 50)}
    radio = Generator(modulation, taps=rayleigh(rng, taps), ebn0_db=ebn0_db, **offsets)
    return radio, *radio.stream(rng, symbols)


def blind(radio, samples):
    """The BER, with half of any bits that were not scored as wrong, and the share that was."""
    report = testbed.replay(samples, settings=radio.settings | {"capture.sent": "prbs-15"})
    last = report.as_dict()["receivers"]["iterated-search"]["passes"][-1]
    due = (len(samples) / radio.per_symbol - 2 * _EDGE) * BITS[radio.modulation]
    errors, bits = last["bit_errors"] or 0, last["bits"] or 0
    return (errors + max(due - bits, 0) / 2) / max(due, bits), min(bits / due, 1)


def told(radio, samples, bits):
    """The same receiver on the same samples, given the clock, the carrier and the taps."""
    known = {"channel": radio.taps, "noise_variance": radio.noise_variance}
    heard, size = radio.at_the_symbols(samples), BITS[radio.modulation]
    *_, last = testbed.equalize(
        heard, receiver="iterated-search", modulation=radio.modulation, **known
    )
    return np.mean(((last.llr < 0) != bits[: len(last.llr)])[size * _EDGE : -size * _EDGE])


def behind_db(ours, theirs):
    """On the slope of QPSK's curve in noise alone."""

    def needed_db(ber):
        return brentq(lambda db: qpsk_ber(db) - np.clip(ber, 1e-6, 0.4), -20, 20)

    return needed_db(theirs) - needed_db(ours)


def _compare(modulation, taps, ebn0_db):
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + CHANNELS):
        radio, samples, bits = drawn(seed, modulation, taps, ebn0_db)
        (ber, share), best = blind(radio, samples), told(radio, samples, bits)
        rows.append((behind_db(ber, best), share, ber, best))
    gaps, shares, *rates = np.transpose(rows)
    print(
        f"{modulation}, {taps} taps, {ebn0_db} dB: {np.sum(gaps < 0.3)} of {CHANNELS} within 0.3 "
        f"dB, median {np.median(gaps):.2f} dB; {np.sum(shares == 1)} locked throughout, "
        f"{np.sum(shares == 0)} never; median BERs {np.median(rates, axis=1)}",
        flush=True,
    )


def eight_taps():
    _compare("qpsk", 8, 8)


def harder():
    for case in ("qpsk", 16, 8), ("8psk", 8, 12), ("16qam", 8, 12):
        _compare(*case)


def cma():
    """GNU Radio's equalizer is given the true clock and carrier, and its best setting for each
    channel. Its first half is left for it to converge, and its phase is set by the sent symbols.
    """
    rates = []
    for seed in range(FIRST_SEED, FIRST_SEED + CHANNELS // 2):
        radio, samples, bits = drawn(seed, "qpsk", 8, 8)
        heard, sent = radio.at_the_symbols(samples), gray_symbols("qpsk", bits)
        settings = [(taps, step) for taps in (15, 31, 61) for step in (1e-4, 3e-4, 1e-3)]
        outputs, _ = gnu_radio(received=heard / heard.std(), blind=settings)
        rates.append((blind(radio, samples)[0], min(_late_ber(each, sent) for each in outputs)))
    ours, theirs = np.transpose(rates)
    print(f"at most a tenth of its errors on {np.sum(ours <= theirs / 10)} of {len(rates)}")
    print(f"our BERs {ours}, and its {theirs}")
    print(f"medians {np.median(rates, axis=0)}, means {np.mean(rates, axis=0)}")


def _late_ber(output, sent):
    late = output[SYMBOLS // 2 : SYMBOLS - 2 * _EDGE]
    versions = [sent[SYMBOLS // 2 - delay :][: len(late)] for delay in range(-_EDGE, _EDGE)]
    due = max(versions, key=lambda each: abs(np.vdot(each, late)))
    turns = np.convolve(late * due.conj(), np.ones(501), "same")
    late = late * turns.conj()
    return (np.mean(late.real * due.real < 0) + np.mean(late.imag * due.imag < 0)) / 2


def memory():
    for symbols in (10**6, 10**8):
        given = (
            "--set",
            "frame.stream=true",
            "--set",
            "channel.taps=3",
            "--receiver",
            "iterated-soft",
        )
        seconds, peak_mb, report = timed_command("run", "--packets", symbols // 3840 + 1, *given)
        print(f"{report['stream']}: {seconds:.0f} s, {peak_mb:.0f} MB", flush=True)


if __name__ == "__main__":
    run_chosen([eight_taps, harder, cma, memory])
