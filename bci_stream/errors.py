"""The one error that users see."""

import difflib
from collections.abc import Iterable


class BciStreamError(Exception):
    """Something the user can put right. The message says what was found, what was expected and what to do."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to a mistyped one, or lists some when none is near."""
    names = list(known)
    by_lower = {known_name.lower(): known_name for known_name in names}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {by_lower[nearest[0]]!r}?"
    return f"Valid names: {listing(names)}."


def counted(count: int, noun: str, plural_ending: str = "s") -> str:
    return f"{count} {noun}{plural_ending * (count != 1)}"


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names joined by commas, cut short when there are many."""
    items = list(names)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return (", ".join(items[:most]) or "none") + more
