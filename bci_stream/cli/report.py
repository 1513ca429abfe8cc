"""`bci-stream report`: a study's results as one page, and its trials as a table."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_stream.cli.terminal import printable, progress

if TYPE_CHECKING:
    from bci_stream.results.workers import Progress

logger = logging.getLogger(__name__)

_LOG_EVERY_S = 5.0


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="DIR|FILES...", help="A study's folder, a subject's folder, or recordings.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE.html", help="The page. With neither option it is report.html."),
    ] = None,
    trials: Annotated[
        Path | None, typer.Option("--trials", metavar="FILE.csv", help="A table with a row for each trial.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", min=1, help="Processes to use. The default is one a core, up to 8.")
    ] = None,
) -> None:
    """Write the results of a study, a subject or some recordings: one self-contained page, and a table of trials."""
    from bci_stream.results.sources import find_sources
    from bci_stream.storage.saving import check_outputs

    sources = find_sources(paths)
    page_path = out or (None if trials else Path("report.html"))
    plans = [path for folder in paths if folder.is_dir() for path in folder.rglob("*.toml")]
    check_outputs([page_path, trials], [*sources.paths, *plans])

    from bci_stream.results.cache import forget_unused
    from bci_stream.results.collection import collect
    from bci_stream.results.page.sections import extent, headline, results_page
    from bci_stream.results.table import write_trials
    from bci_stream.results.workers import Workers, usable_cores

    with _shown_progress() as show, Workers(jobs or usable_cores(), show) as workers:
        collection = collect(sources, workers)
        if collection.reused:
            logger.info("Reused %d of %d recordings from an earlier report.", collection.reused, len(sources.paths))
        for problem in filter(None, (*collection.problems, collection.copies)):
            logger.warning("%s", problem)
        if trials:
            write_trials(collection.runs, trials)
        if page_path:
            title = f"Results of {paths[0].resolve().name}" if len(paths) == 1 else "Results"
            results_page(collection, title, workers).save(page_path)
    forget_unused()
    print(printable("{}.\n{}. {}".format(extent(collection.runs), *headline(collection.runs))))
    logger.info("Wrote %s", " and ".join(str(path) for path in (page_path, trials) if path))


@contextmanager
def _shown_progress() -> Iterator["Progress"]:
    """A bar for each stage on a terminal, and in a log a line every few seconds."""
    with ExitStack() as stage:
        advance, logged = None, time.monotonic()

        def show(doing: str, done: int, total: int) -> None:
            nonlocal advance, logged
            if advance is None or not done:
                advance = stage.enter_context(progress(doing))
            advance(done / total)
            if not sys.stderr.isatty() and (done == total or time.monotonic() - logged > _LOG_EVERY_S):
                logger.info("%s: %d of %d", doing, done, total)
                logged = time.monotonic()
            if done == total:
                stage.close()

        yield show
