"""Speed and BER of ours and of GNU Radio and liquid-dsp, on the same samples and one core.

python -m benchmarks.speed [NAME]...
"""

import itertools
import os
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

import testbed
from benchmarks import peers
from benchmarks.running import run_chosen, timed_command
from testbed.coding import convolutional
from testbed.link.constellation import constellation
from tests.support.outside import noise, qpsk, qpsk_bit_errors, rayleigh, through_taps
from tests.support.product import COMMAND, rows, run

_ALL_CORES = os.sched_getaffinity(0)


def _seconds(work: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def _unit_s() -> float:
    """One FFT and its inverse, for one sample: SciPy, batched, 4,096 points, complex64."""
    values = noise(np.random.default_rng(0), 64 * 4096).astype(np.complex64).reshape(64, -1)
    return (
        _seconds(lambda: [fft.ifft(fft.fft(values))[0, 0] for _ in range(100)]) / 100 / values.size
    )


def _show(name: str, ber: float, timed: Callable[[], float], count: int) -> None:
    """A shared machine's speed drifts, so work and unit take turns, and medians are shown."""
    each_s, unit_s = np.array([(timed() / count, _unit_s()) for _ in range(9)]).T
    speed = f"{1e-3 / np.median(each_s):7,.0f} k/s {np.median(each_s / unit_s):6.1f} units"
    print(f"{name:48} BER {ber:.1e} {speed} of {np.median(unit_s) * 1e9:.1f} ns", flush=True)


def _blocks(taps: int, data: int, training: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At 10 dB. The training comes first, as the peers need."""
    rng = np.random.default_rng(0)
    sent = qpsk(rng, count * (data + training)).reshape(count, -1)
    sent[:, :training] = sent[0, :training]
    received = [through_taps(rng, each, rayleigh(rng, taps), 10)[0] for each in sent]
    return np.array(received, np.complex64), sent.astype(np.complex64)


def _ber(soft: np.ndarray, sent: np.ndarray, training: int) -> float:
    wrong = np.where(np.isfinite(soft), soft, -sent)[:, training:]
    return qpsk_bit_errors(wrong, sent[:, training:]) / (2 * wrong.size)


def _ours(name: str, receiver: str, taps: int, data: int, training: int, count: int) -> None:
    received, sent = _blocks(taps, data, training, count)
    known = {"training_positions": np.arange(training), "training_symbols": sent[0, :training]}

    def work() -> list:
        return [
            testbed.equalize(r, taps, receiver=receiver, passes=20, **known)[-1].decisions
            for r in received
        ]

    _show(
        f"{name} {receiver}",
        _ber(np.array(work()), sent, training),
        partial(_seconds, work),
        sent.size,
    )


def _peers(name: str, taps: int, data: int, training: int, count: int) -> None:
    received, sent = _blocks(taps, data, training, count)
    received = np.pad(received, ((0, 0), (0, 4 * taps)))
    shared = {"training": sent[0, :training].copy(), "symbols": sent.shape[1]}
    for label, peer, feedback in (
        ("GNU Radio DFE", peers.gnu_radio, taps),
        ("GNU Radio linear", peers.gnu_radio, 0),
        ("liquid-dsp LMS", peers.liquid, 0),
    ):
        grid = [
            (length, feedback, delay, step / (length + feedback))
            for length, step in itertools.product(
                (taps, 3 * taps // 2, 2 * taps, 3 * taps), (0.05, 0.1, 0.2, 0.3, 0.5, 0.8)
            )
            for delay in {length - 1, (length + taps) // 2 - 1}
        ]
        trials = peer(received=received[: count // 2], settings=grid, **shared)[0]
        best = grid[np.argmin([_ber(each, sent[: count // 2], training) for each in trials])]
        work = partial(peer, received=received, settings=[best], **shared)
        soft = work()[0]
        _show(
            f"{name} {label}, {best[0]} taps, step {best[3]:.1e}",
            _ber(soft[0], sent, training),
            lambda work=work: work()[1],
            sent.size,
        )


def equalizers() -> None:
    for name, *work in (("W1", 128, 10_000, 1000, 20), ("W2", 16, 4096, 256, 100)):
        for receiver in ("iterated-soft", "iterated"):
            _ours(name, receiver, *work)
        _peers(name, *work)


def viterbi() -> None:
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (200, 8192), np.uint8)
    words = np.array([convolutional.encode(each) for each in bits])
    llr = (1 - 2.0 * words + rng.normal(0, 10 ** (-3 / 20), words.shape)).astype(np.float32)

    def work() -> list:
        return [convolutional.decode(each) for each in llr]

    _show("Viterbi at 3 dB", np.mean(np.array(work()) != bits), partial(_seconds, work), bits.size)
    peer = partial(peers.gnu_radio, llr=llr, bits=bits.shape[1])
    theirs = peer()[0]
    _show(
        "GNU Radio's",
        np.mean(theirs != bits.ravel()[: len(theirs)]),
        lambda: peer()[1],
        len(theirs),
    )


def replay() -> None:
    """Long enough that opening the file and the profile does not count."""
    run(1000, {"channel.ebn0_db": 10}, receivers=["iterated-soft"], record="take", force=True)
    work = partial(testbed.replay, "take", workers=1)
    samples = Path("take.sigmf-data").stat().st_size // 4
    _show("replay, a sample", rows(work().as_dict())[-1]["ber"], partial(_seconds, work), samples)


def growth() -> None:
    for taps, data in ((16, 3840), (16, 38_400), (16, 10_000), (64, 10_000), (256, 10_000)):
        _ours(f"{taps} taps, {data} symbols,", "iterated-soft", taps, data, data // 10, 20)


def constellations() -> None:
    """Three known taps, and 30 dB so that every receiver ends as soon as it can."""
    rng, taps = np.random.default_rng(0), np.array([0.6, 0.64j, -0.48])
    for receiver, name in itertools.product(("iterated", "mlsd"), ("qpsk", "16qam", "64qam")):
        sent = rng.choice(constellation(name).points, 2000)
        received = np.convolve(sent, taps) + noise(rng, 2002, 1e-4)
        work = partial(
            testbed.equalize,
            received,
            channel=taps,
            noise_variance=1e-4,
            receiver=receiver,
            modulation=name,
        )
        _show(
            f"{receiver}, {name}",
            np.mean(work()[-1].decisions != sent),
            partial(_seconds, work),
            2000,
        )


def commands() -> None:
    os.sched_setaffinity(0, _ALL_CORES)
    for arguments in (["--help"], ["run", "--packets", "1"]):
        work = partial(subprocess.run, [*COMMAND, *arguments], capture_output=True, check=True)
        print(
            f"testbed {' '.join(arguments)}: {np.median([_seconds(work) for _ in range(5)]):.2f} s"
        )
    run(500, {"channel.ebn0_db": 10}, record="take", force=True)
    Path("long.ci16").write_bytes(60 * Path("take.sigmf-data").read_bytes())
    one, two = (
        timed_command("replay", "long.ci16", "--receiver", "iterated-soft", "--workers", n)
        for n in (1, 2)
    )
    print(
        f"30,000 packets: {one[0]:.1f} s on one core, {two[0]:.1f} s on two, {one[0] / two[0]:.2f}×"
    )
    print("The reports are", "equal" if one[2] == two[2] else "DIFFERENT")


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(_ALL_CORES)})
    run_chosen([equalizers, viterbi, replay, growth, constellations, commands])
