"""A sitting opens some twenty chains, and the terminal should tell of the runs alone."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


def only_warnings(*modules: str) -> AbstractContextManager[None]:
    return _filtered(modules, lambda _: False)


def without_repeats(*modules: str) -> AbstractContextManager[None]:
    said: set[str] = set()

    def is_new(text: str) -> bool:
        known = text in said
        said.add(text)
        return not known

    return _filtered(modules, is_new)


@contextmanager
def _filtered(modules: tuple[str, ...], is_wanted: Callable[[str], bool]) -> Iterator[None]:
    def passes(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO or is_wanted(record.getMessage())

    with ExitStack() as stack:
        for module in modules:
            logger = logging.getLogger(f"bci_stream.{module}")
            logger.addFilter(passes)
            stack.callback(logger.removeFilter, passes)
        yield
