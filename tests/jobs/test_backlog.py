import threading

import numpy as np
import pytest

from testbed.captures.capture import Chunk
from testbed.jobs.backlog import Backlog

SAMPLES = 100


def chunk(number):
    return Chunk(np.full(SAMPLES, number / 2048, np.complex64), number * SAMPLES)


def test_what_follows_a_skip_is_a_new_capture(monkeypatch):
    monkeypatch.setattr("testbed.jobs.backlog.MOST_BYTES", 2.5 * 4 * SAMPLES)
    monkeypatch.setattr("testbed.jobs.backlog._FILE_BYTES", 2 * 4 * SAMPLES)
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
