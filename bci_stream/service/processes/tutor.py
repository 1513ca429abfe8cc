"""The tutor as a process of its own, so that learning holds neither the interpreter's lock nor the loop's core."""

import io
import json
import os
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any, Final

import numpy as np

from bci_stream.decoding.learning.learner import LearntDecoder, Lesson
from bci_stream.decoding.learning.tutor import Answer, Order, Tutor
from bci_stream.filters.imputing import FittedFilter
from bci_stream.messages import Learnt
from bci_stream.profile.settings import Profile

_PATIENCE_S: Final = 30.0
_LOST: Final = "The learner's process has ended, so the last good decoder stays. Start the service again to learn on."


def _send(pipe: IO[bytes], fields: dict[str, Any], *arrays: Any) -> None:
    """A line of JSON with the arrays' shapes, and then their bytes."""
    shapes = [np.shape(array) for array in arrays]
    pipe.write(json.dumps([fields, shapes]).encode() + b"\n")
    for array in arrays:
        pipe.write(np.ascontiguousarray(array, np.float64).data)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> tuple[dict[str, Any], list[Any]]:
    """Raises ValueError once the other end has gone."""
    fields, shapes = json.loads(pipe.readline())
    return fields, [np.frombuffer(pipe.read(8 * int(np.prod(shape)))).reshape(shape) for shape in shapes]


class RemoteTutor:
    """A thread does the waiting. The process starts with the first order, so free use never pays for it."""

    def __init__(self, profile: Profile, save_to: Path | None) -> None:
        self._opening = {"profile": profile.model_dump_json(), "save_to": save_to and str(save_to.absolute())}
        self._orders: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
        self._answers: deque[Answer] = deque()
        self._thread: threading.Thread | None = None
        self._process: subprocess.Popen[bytes] | None = None

    def order(self, order: Order, rate_hz: float) -> None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._converse, args=(rate_hz,), name="tutor", daemon=True)
            self._thread.start()
        if self._thread.is_alive():
            self._orders.put(order)

    def answers(self) -> Sequence[Answer]:
        return [self._answers.popleft() for _ in range(len(self._answers))] if self._answers else ()

    def close(self) -> None:
        if self._thread:
            self._orders.put(None)
            self._thread.join(_PATIENCE_S)
        if self._process:
            self._process.kill()
            self._process.wait()

    def _converse(self, rate_hz: float) -> None:
        answer = Answer(None, 0)
        try:
            # In its own group, so that Ctrl-C lets it finish the last trial.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                start_new_session=True, creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )  # fmt: skip
            assert self._process.stdin and self._process.stdout
            with self._process.stdin as orders, self._process.stdout as answers:
                _send(orders, self._opening | {"rate_hz": rate_hz})
                while (order := self._orders.get()) is not None:
                    if isinstance(order, Lesson):
                        _send(orders, {"labels": order.labels, "signs": order.signs}, order.samples)
                    else:
                        _send(orders, {"order": order})
                    if order != "mark":
                        answer = _read_answer(*_receive(answers))
                        self._answers.append(answer)
        except (OSError, ValueError):
            self._answers.append(Answer(answer.decoder, answer.trials, _LOST))


def _read_answer(fields: dict[str, Any], arrays: list[Any]) -> Answer:
    learnt = Learnt.from_plain(fields["learnt"])
    if learnt.axes is None:
        return Answer(None, learnt.trials, fields["problem"])
    matrix, covariance, *centres_m = arrays
    spatial = FittedFilter(matrix, tuple(fields["rows"]), tuple(fields["columns"]), *centres_m, covariance=covariance)
    return Answer(LearntDecoder(spatial, learnt.axes), learnt.trials, fields["problem"])


def _write_answer(pipe: IO[bytes], answer: Answer) -> None:
    decoder = answer.decoder
    fields = {"learnt": asdict(Learnt(0, answer.trials, decoder.axes if decoder else None)), "problem": answer.problem}
    if decoder is None:
        _send(pipe, fields)
        return
    spatial = decoder.filter
    arrays = [spatial.matrix, spatial.covariance, *([] if spatial.centres_m is None else [spatial.centres_m])]
    _send(pipe, fields | {"rows": spatial.rows, "columns": spatial.columns}, *arrays)


def _serve() -> None:
    orders, answers = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = io.StringIO()  # nothing else may write to the pipe
    with suppress(AttributeError, OSError):
        os.nice(10)
    with suppress(OSError, ValueError):
        opening, _ = _receive(orders)
        save_to = Path(opening["save_to"]) if opening["save_to"] else None
        tutor = Tutor(Profile.model_validate_json(opening["profile"]), opening["rate_hz"], save_to)
        while True:
            fields, arrays = _receive(orders)
            order = fields.get("order") or Lesson(arrays[0], tuple(fields["labels"]), tuple(fields["signs"]))
            if answer := tutor.obey(order):
                _write_answer(answers, answer)


if __name__ == "__main__":
    import logging

    logging.disable(logging.WARNING)  # the service has said all of that
    _serve()
