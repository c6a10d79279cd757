"""`rx` on a virtual pair in real time, with the bench, `tx` and `rx` each in a process."""

import json
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from threading import Timer

import numpy as np
import psutil

from benchmarks.running import run_chosen, timed_command
from tests.support.pluto import wait_until_transmitting
from tests.support.product import COMMAND

_FAULT_BLOCK, _BLOCK_SAMPLES = 50, 200_000


@contextmanager
def _running(*arguments: str) -> Iterator[subprocess.Popen]:
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([*COMMAND, *arguments], **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


@contextmanager
def _on_air(bench: tuple[str, ...] = (), tx: tuple[str, ...] = ()) -> Iterator[list[str]]:
    """Gives the settings for the unit that listens."""
    with _running("virtual-pluto", "--port=0", "--pair", *bench) as pair:
        uris = [pair.stdout.readline().split()[-1] for _ in range(2)]
        first, second = (["--set=radio.kind=pluto", f"--set=radio.uri={uri}"] for uri in uris)
        with _running("tx", *first, *tx) as sender:
            wait_until_transmitting(uris[0], sender)
            yield second


def _listen(radio: list[str], duration_s: float) -> None:
    words = "rx", *radio, f"--duration={duration_s}", "--record=take", "--force"
    took_s, peak_mb, report = timed_command(*words)
    meta, packets = json.loads(Path("take.sigmf-meta").read_text()), report["packets"]
    notes = [(n["testbed:packet_number"], n["core:sample_start"]) for n in meta["annotations"]]
    errors = next(iter(report["receivers"].values()))["passes"][-1]["bit_errors"]
    print(
        f"{meta['global']['testbed:sample_count']:,} samples, analysed after {took_s:.0f} s, in "
        f"{peak_mb:.0f} MB. Of packets {notes[0][0]} to {notes[-1][0]}, {packets['scored']:,} "
        f"scored, {packets['missed']} missed, {packets['damaged']} damaged; {errors} bit errors."
    )
    for segment, after in pairwise([*meta["captures"], {}]):
        if marks := [key for key in ("gap", "overflow") if segment.get(f"testbed:{key}")]:
            span = segment["core:sample_start"], after.get("core:sample_start", "the end")
            print(f"  Flagged {' and '.join(marks)} from sample {span[0]} to {span[1]}.")
    for before, after in pairwise(notes):
        if after[0] != before[0] + 1:
            print(f"  Numbers skip between the packets at samples {before[1]} and {after[1]}.")


def gap_free() -> None:
    """Two lengths, to show that memory is flat."""
    with _on_air() as radio:
        for duration_s in (15, 60):
            _listen(radio, duration_s)


def injected_overflow() -> None:
    print(f"1,000 samples go missing at sample {(_FAULT_BLOCK + 0.5) * _BLOCK_SAMPLES:.0f}.")
    with _on_air(bench=("--fault=overflow", f"--fault-after={_FAULT_BLOCK}")) as radio:
        _listen(radio, 10)


def paused_host() -> None:
    """The listener is suspended for 2.5 s, which is longer than the radio's queue lasts."""

    def pause() -> None:
        data = Path("take.sigmf-data")
        while not (data.exists() and data.stat().st_size > 4 * 20 * _BLOCK_SAMPLES):
            time.sleep(0.1)
        (listener,) = (each for each in psutil.Process().children() if "rx" in each.cmdline())
        listener.send_signal(signal.SIGSTOP)
        time.sleep(2.5)
        listener.send_signal(signal.SIGCONT)

    Path("take.sigmf-data").unlink(missing_ok=True)
    with _on_air() as radio:
        Timer(0, pause).start()
        _listen(radio, 10)


def file() -> None:
    Path("sent.bin").write_bytes(np.random.default_rng(0).bytes(2**20))
    with _on_air(tx=("--payload=sent.bin",)) as radio:
        took_s, _, report = timed_command("rx", *radio, "--payload-out=got.bin")
    is_intact = Path("got.bin").read_bytes() == Path("sent.bin").read_bytes()
    packets = report["packets"]["detected"]
    print(f"1 MiB, intact: {is_intact}, from {packets:,} packets, in {took_s:.0f} s.")


if __name__ == "__main__":
    run_chosen([gap_free, injected_overflow, paused_host, file])
