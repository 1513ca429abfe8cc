"""The dipole of the newest EEG, for the console. It runs in a subscriber, and the control path knows nothing of it."""

import threading
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

import numpy as np

from bci_stream.protocol import EegMessage

if TYPE_CHECKING:
    from bci_stream.mapping.dipole.track import Locator


class LiveDipole:
    """Call it with each `eeg` message. It never waits: the network is loaded or trained in a thread."""

    def __init__(self) -> None:
        self._labels: tuple[str, ...] | None = None
        self._prepared: Future[tuple[list[int], Locator] | None] = Future()

    def __call__(self, message: EegMessage) -> dict[str, Any] | None:
        """The dipole at the message's strongest sample, or None while there is no network or nothing to fit."""
        labels = tuple(message["labels"])
        if labels != self._labels and (self._labels is None or self._prepared.done()):
            self._labels, self._prepared = labels, Future()
            threading.Thread(target=_prepare, args=(labels, self._prepared), daemon=True).start()
        if labels != self._labels or not self._prepared.done() or (prepared := self._prepared.result()) is None:
            return None
        rows, locator = prepared
        samples = np.array(message["samples_uv"], dtype=np.float64)[rows].T
        if not samples.size:
            return None
        positions, dipolarity = locator(samples[[samples.std(axis=1).argmax()]])
        return {"position_m": positions[0].tolist(), "dipolarity": float(dipolarity[0])} if dipolarity[0] else None


def _prepare(labels: tuple[str, ...], outcome: "Future[tuple[list[int], Locator] | None]") -> None:
    try:
        from bci_stream.electrodes.labels import canonical_label
        from bci_stream.mapping.dipole.fit import FEWEST_ELECTRODES
        from bci_stream.mapping.dipole.track import Locator

        rows = [row for row, label in enumerate(labels) if canonical_label(label)]
        outcome.set_result((rows, Locator([labels[row] for row in rows])) if len(rows) >= FEWEST_ELECTRODES else None)
    except Exception as error:  # raised again in the caller, which reports it
        outcome.set_exception(error)
