"""Jobs spread over the processor's cores."""

import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Final, Self, TypeVar

from threadpoolctl import threadpool_limits

from bci_stream.errors import BciStreamError

Job = TypeVar("Job")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]  # what is being done, how many jobs are finished, and of how many

_MOST_PROCESSES: Final = 8  # each holds a whole recording in memory


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_PROCESSES)


class Workers:
    """The processes start with the first list of jobs that is long enough to repay their imports."""

    def __init__(self, processes: int, progress: Progress = lambda *_: None) -> None:
        self._processes, self._progress = processes, progress
        self._pool: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map(
        self, doing: str, work: Callable[[Job], Result], jobs: Sequence[Job], parallel_from: float = math.inf
    ) -> list[Result]:
        if not jobs:
            return []
        self._progress(doing, 0, len(jobs))
        if self._processes > 1 and len(jobs) >= parallel_from:
            return self._in_parallel(doing, work, jobs)
        results = []
        for job in jobs:
            results.append(work(job))
            self._progress(doing, len(results), len(jobs))
        return results

    def _in_parallel(self, doing: str, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        self._pool = self._pool or ProcessPoolExecutor(self._processes, multiprocessing.get_context("spawn"), _prepare)
        try:
            futures = [self._pool.submit(work, job) for job in jobs]
            for done, _ in enumerate(as_completed(futures), start=1):
                self._progress(doing, done, len(jobs))
            return [future.result() for future in futures]
        except BrokenProcessPool as error:
            raise BciStreamError(
                "A process of the report was ended, perhaps for lack of memory. What it had finished is kept, so run "
                "the command again, with --jobs 1 if this repeats."
            ) from error


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    threadpool_limits(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
