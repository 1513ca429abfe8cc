"""Jobs spread over the processor's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Final, Self, TypeVar

from bci_stream.errors import BciStreamError

Job = TypeVar("Job")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]  # what is being done, how many jobs are finished, and of how many

_MOST_PROCESSES: Final = 8  # each holds a whole recording in memory


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_PROCESSES)


class Workers:
    """The processes start with the first jobs that are to be spread. Few jobs do not repay their imports."""

    def __init__(self, processes: int, progress: Progress = lambda *_: None) -> None:
        self._processes, self._progress = processes, progress
        self._pool: ProcessPoolExecutor | None = None
        self._strangers = set(multiprocessing.active_children())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._pool:
            for process in set(multiprocessing.active_children()) - self._strangers if failure else ():
                process.terminate()  # or Ctrl-C would wait for the jobs that have begun
            self._pool.shutdown(cancel_futures=True)

    def map(self, doing: str, work: Callable[[Job], Result], jobs: Sequence[Job], spread: bool = False) -> list[Result]:
        if not jobs:
            return []
        self._progress(doing, 0, len(jobs))
        if spread and self._processes > 1 and len(jobs) > 1:
            return self._in_parallel(doing, work, jobs)
        results = []
        for job in jobs:
            results.append(work(job))
            self._progress(doing, len(results), len(jobs))
        return results

    def _in_parallel(self, doing: str, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        self._pool = self._pool or ProcessPoolExecutor(self._processes, multiprocessing.get_context("spawn"), _prepare)
        try:
            with _deaf_to_ctrl_c():
                futures = [self._pool.submit(work, job) for job in jobs]
            for done, _ in enumerate(as_completed(futures), start=1):
                self._progress(doing, done, len(jobs))
            return [future.result() for future in futures]
        except BrokenProcessPool as error:
            raise BciStreamError(
                "A process of the report was ended, perhaps for lack of memory. What it had finished is kept, so run "
                "the command again, with --jobs 1 if this repeats."
            ) from error


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A process that starts meanwhile stays so, and prints no traceback if Ctrl-C comes before it is ready."""
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    for library in ("OPENBLAS", "MKL", "OMP"):  # NumPy is not imported yet, and the processes fill the cores
        os.environ[f"{library}_NUM_THREADS"] = "1"
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
