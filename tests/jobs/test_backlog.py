import os
import threading
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from testbed.captures.capture import Chunk
from testbed.jobs.backlog import Backlog

SAMPLES = 100


def chunk(number):
    return Chunk(np.full(SAMPLES, number / 2048, np.complex64), number * SAMPLES)


def test_what_follows_a_skip_is_a_new_capture(monkeypatch):
    monkeypatch.setattr("testbed.jobs.backlog.MOST_BYTES", 2.5 * 4 * SAMPLES)
    monkeypatch.setattr("testbed.jobs.backlog._MEMORY_BYTES", 0)
    is_full, is_drained = threading.Event(), threading.Event()

    def source():
        yield from map(chunk, range(6))
        is_full.set()
        is_drained.wait(60)
        yield from map(chunk, range(6, 8))

    with Backlog(source(), "ci16_le", None) as backlog:
        is_full.wait(60)
        chunks = backlog.chunks(lambda _: None)
        taken = [next(chunks) for _ in range(3)]
        is_drained.set()
        taken += chunks
    assert [(each.index // SAMPLES, each.gap) for each in taken] == [
        *[(0, False), (1, False), (2, False)],
        *[(6, True), (7, False)],
    ]
    assert all(np.array_equal(e.samples, chunk(e.index // SAMPLES).samples) for e in taken)
    assert backlog.skipped_samples == 3 * SAMPLES


def test_antennas_come_back_side_by_side_and_what_waits_is_counted_in_time():
    pair, left = np.column_stack([chunk(1).samples, 1j * chunk(2).samples]), []
    with Backlog((Chunk(pair, n * SAMPLES) for n in range(3)), "ci16_le", None) as backlog:
        backlog._reader.join(60)
        taken = list(backlog.chunks(left.append))
    assert np.array_equal([each.samples for each in taken], [pair] * 3)
    assert left == [3 * SAMPLES]


def test_a_failure_of_the_reader_comes_after_what_it_had_read():
    def source():
        yield chunk(0)
        raise KeyError

    with Backlog(source(), "ci16_le", None) as backlog:
        chunks = backlog.chunks(lambda _: None)
        assert next(chunks).index == 0
        with pytest.raises(KeyError):
            next(chunks)


def held_bytes():
    """In the nameless files that this process has open in the working folder."""
    links = (Path("/proc/self/fd", each) for each in os.listdir("/proc/self/fd"))  # noqa: PTH208
    ours = (each for each in links if each.exists() and each.resolve().parent == Path.cwd())
    return sum(each.stat().st_size for each in ours)


@pytest.mark.skipif(not psutil.LINUX, reason="it looks into /proc")
@pytest.mark.parametrize("lag", [0, 20, 1000], ids=["keeps up", "lags", "is stuck"])
@pytest.mark.parametrize("records", [False, True])
def test_it_frees_what_was_read_and_gives_way_to_a_recording(monkeypatch, lag, records):
    """The disk holds 200 chunks, and 195 come. The receiver stays `lag` chunks behind."""
    size, recorded, taken, most_held = 4 * SAMPLES, [0], [], []
    monkeypatch.setattr("testbed.jobs.backlog._MEMORY_BYTES", 0)

    def free_bytes():
        return 200 * size - recorded[0] - held_bytes()

    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free_bytes()))

    def source():
        started.wait(60)
        for number in range(195):
            assert free_bytes() >= size, "the recording has no room"
            recorded[0] += size * records
            yield chunk(number)
            most_held.append(held_bytes())
            if len(backlog._waiting) > lag:
                taken.append(next(chunks))

    started = threading.Event()
    with Backlog(source(), "ci16_le", Path.cwd()) as backlog:
        chunks = backlog.chunks(lambda _: None)
        started.set()
        backlog._reader.join(60)
        taken += chunks
    assert all(np.array_equal(e.samples, chunk(e.index // SAMPLES).samples) for e in taken)
    assert len(taken) * SAMPLES + backlog.skipped_samples == 195 * SAMPLES
    after_a_hole = [b for a, b in pairwise(taken) if b.index != a.index + SAMPLES]
    assert [each for each in taken if each.gap] == after_a_hole
    assert (backlog.skipped_samples > 0) == (lag > 20 or (lag and records))
    assert max(most_held) <= size * min(100, lag and lag + 4)
