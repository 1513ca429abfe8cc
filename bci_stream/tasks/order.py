"""The order of the targets. Python promises the sequence of random() across versions, but not that of shuffle()."""

import random
from collections.abc import Sequence
from typing import Final

_MOST_OF_EACH: Final = 20  # in one deck, so that a long run that is stopped early is still near balance


class Blocks:
    """Each target once in every block, as in BCI2000. The last of a block can be guessed."""

    def __init__(self, names: Sequence[str], chance: random.Random) -> None:
        self._names, self._chance = names, chance
        self._waiting: list[str] = []

    def draw(self, trials_left: int) -> str:
        self._waiting = self._waiting or self._shuffled(self._names)
        return self._waiting.pop()

    def put_back(self, name: str) -> None:
        self._waiting.insert(0, name)

    def _shuffled(self, names: Sequence[str]) -> list[str]:
        return sorted(names, key=lambda _: self._chance.random())


class Deck(Blocks):
    """The run's targets in equal numbers, drawn at random. One that is put back may come at any later place."""

    def draw(self, trials_left: int) -> str:
        if not self._waiting:
            each, odd = divmod(min(trials_left, _MOST_OF_EACH * len(self._names)), len(self._names))
            self._waiting = [*self._names] * each + self._shuffled(self._names)[:odd]
        return self._waiting.pop(int(self._chance.random() * len(self._waiting)))
