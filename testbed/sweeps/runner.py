"""Runs a sweep's batches, in this process or in others, and saves the totals as they come."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from testbed.captures.sigmf_names import sigmf_pair
from testbed.errors import DeviceError, InputError, TestbedError
from testbed.files import writing
from testbed.jobs.monitor import Monitor
from testbed.jobs.pools import cluster_pool, process_pool, worker_count
from testbed.pipeline.size import check_size
from testbed.plugins.loading import folders_looked_in
from testbed.plugins.names import check_portable
from testbed.profile.loading import Layer
from testbed.profile.model import Profile
from testbed.sweeps.batch import LEAST_PACKETS, Batch, Outcome, batch_from, run_batch
from testbed.sweeps.grid import Grid
from testbed.sweeps.results import Results
from testbed.sweeps.storage import store

_SAVE_INTERVAL_S = 1.0


@dataclass(frozen=True)
class SweepOptions:
    workers: int | None = None
    scheduler: str | None = None
    keep_captures: bool = False
    force: bool = False
    # Called after each save, from the sweep's thread.
    on_results: Callable[[Results], object] = lambda _: None
    # Told of each batch that this process is about to run. If it is given, this process is one of
    # the workers, so that there are always packets to watch.
    on_batch: Callable[[Batch], object] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.scheduler, str | None):
            raise InputError(
                "scheduler must be an address, such as a cluster's `scheduler_address`"
            )


def run_sweep(layer: Layer, folder: Path, options: SweepOptions, monitor: Monitor) -> Results:
    grid, workers = Grid.of(layer), worker_count(options.workers)
    grid.check()
    if options.scheduler is None and grid.can_be_shared:
        check_size(max(grid.profiles, key=_samples_a_block), workers)
    if options.scheduler is not None and (options.keep_captures or not grid.can_be_shared):
        raise InputError(
            "a sweep with a radio, or one that keeps captures, runs without --scheduler"
        )
    if options.keep_captures and not all(each.radio.traits.has_waveform for each in grid.profiles):
        raise InputError("the symbol level has no waveform to keep; use radio.kind=emulator")
    if options.scheduler is not None or (workers > 1 and grid.can_be_shared):
        check_portable(name for profile in grid.profiles for name, _ in profile.plug_ins)
    with store.claimed(folder, grid, layer.files, force=options.force) as results:
        sweep = _Sweep(grid, results, folder, options, monitor)
        try:
            if all(point.is_done for point in results.points):
                pass
            elif options.scheduler is not None:
                with cluster_pool(options.scheduler) as (pool, threads):
                    sweep.run_on(pool, threads)
            elif workers == 1 or not grid.can_be_shared:
                sweep.run_here()
            else:
                with process_pool(others := workers - bool(options.on_batch)) as pool:
                    sweep.run_on(pool, others)
        except BaseException:
            with suppress(DeviceError):  # The first failure is the one to report.
                sweep.save()
            raise
        sweep.save()
    return results


def _samples_a_block(profile: Profile) -> float:
    return profile.frame.block_symbols * profile.waveform.samples_per_symbol


class _Sweep:
    def __init__(
        self, grid: Grid, results: Results, folder: Path, options: SweepOptions, monitor: Monitor
    ) -> None:
        self._profiles, self._results, self._points = grid.profiles, results, results.points
        self._folder, self._options, self._monitor = folder, options, monitor
        # For each point: the first packet not yet handed out, and batches that came early.
        self._issued = [point.sent for point in results.points]
        self._early: list[dict[int, tuple[range, Outcome]]] = [{} for _ in results.points]
        self._changed: set[int] = set()
        self._save_due_s = 0.0

    def run_here(self) -> None:
        while not self._monitor.stop.is_set() and (task := self._next()):
            self._run(*task)

    def _run(self, index: int, batch: Batch) -> None:
        if self._options.on_batch:
            self._options.on_batch(batch)
        outcome = run_batch(batch, self._monitor)
        if not self._monitor.stop.is_set():  # One that was cut short is measured again on resuming.
            self._take(index, batch, outcome)

    def run_on(self, pool: Executor, workers: int) -> None:
        running: dict[Future[Outcome], tuple[int, Batch]] = {}
        while not self._monitor.stop.is_set():
            own = self._next() if self._options.on_batch else None
            while len(running) < 2 * workers and (task := self._next()):
                running[pool.submit(run_batch, task[1])] = task
            if own:
                self._run(*own)
            if all(point.is_done for point in self._points):
                return
            for future in wait(running, 0 if own else 0.2, FIRST_COMPLETED).done:
                try:
                    outcome = future.result()
                except TestbedError:
                    raise
                except Exception as error:
                    if self._monitor.stop.is_set():  # The signal reached the workers too.
                        return
                    reason = f"{type(error).__name__}: {error}".partition("\n")[0][:200]
                    raise DeviceError(
                        f"a worker failed ({reason}). The same command resumes."
                    ) from error
                self._take(*running.pop(future), outcome)

    def save(self) -> None:
        start_s = time.monotonic()
        store.save(self._folder, self._results, self._changed)
        self._changed.clear()
        self._options.on_results(self._results)
        # A large table is written less often, so that saving stays a small part of the work.
        self._save_due_s = start_s + max(_SAVE_INTERVAL_S, 20 * (time.monotonic() - start_s))

    def _next(self) -> tuple[int, Batch] | None:
        """The next batch that is likely to be needed."""
        for index, (point, profile) in enumerate(zip(self._points, self._profiles, strict=True)):
            # An early guess at the error rate is not trusted far.
            wanted = min(point.likely_packets(profile), max(LEAST_PACKETS, 4 * point.sent))
            if not point.is_done and self._issued[index] < wanted:
                numbers = batch_from(profile, self._issued[index])
                self._issued[index] = numbers.stop
                return index, Batch(
                    profile, numbers, self._capture_path(index, numbers), folders_looked_in()
                )
        return None

    def _capture_path(self, index: int, numbers: range) -> Path | None:
        if not self._options.keep_captures:
            return None
        with writing(folder := self._folder.resolve() / store.CAPTURES):
            folder.mkdir(exist_ok=True)
            stem = folder / f"point-{index:04}-packet-{numbers.start:06}"
            for path in sigmf_pair(stem):  # One that is written over may have another name too.
                path.unlink(missing_ok=True)
        return stem

    def _take(self, index: int, batch: Batch, outcome: Outcome) -> None:
        point, early = self._points[index], self._early[index]
        early[batch.numbers.start] = batch.numbers, outcome
        while point.sent in early and not point.is_done:
            point.add(batch.profile, *early.pop(point.sent))
            self._changed.add(index)
        if point.is_done:
            early.clear()
        if time.monotonic() >= self._save_due_s:
            self.save()
            self._monitor.on_progress(self._share_done())

    def _share_done(self) -> float:
        """A point that has not begun is taken to be like the last one that has."""
        total, likely = 0, LEAST_PACKETS
        for point, profile in zip(self._points, self._profiles, strict=True):
            likely = point.likely_packets(profile) if point.sent else likely
            total += likely
        return sum(point.sent for point in self._points) / total
