"""Takes several frames through the same steps together.

A step on a short frame is a few small calls, which take half the time once the processor has just
run them. Each frame keeps its own data and branches, so no result depends on the rest of its batch.
"""

from collections.abc import Generator, Iterable, Iterator
from itertools import islice
from typing import TypeAlias, TypeVar

_BATCH_SYMBOLS = 32_000  # With more, a batch's arrays no longer stay in the processor's cache.
Result = TypeVar("Result")
Steps: TypeAlias = Generator[None, None, Result]  # It yields between steps, and returns its result.


def in_batches(jobs: Iterable[Steps[Result]], frame_symbols: int) -> Iterator[Result]:
    """Their results, in order. Each job of a batch takes a step before any takes its next."""
    waiting, size = iter(jobs), max(_BATCH_SYMBOLS // frame_symbols, 1)
    while running := dict(enumerate(islice(waiting, size))):
        results: dict[int, Result] = {}
        while running:
            for place, job in list(running.items()):
                try:
                    next(job)
                except StopIteration as end:
                    results[place] = end.value
                    del running[place]
        yield from (results.pop(place) for place in range(len(results)))


def alone(job: Steps[Result]) -> Result:
    return next(in_batches([job], 1))
