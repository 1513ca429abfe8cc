"""The operator's side of a session: what is shown, and which orders are taken."""

from bci_stream.errors import BciStreamError
from bci_stream.files.study_folder import StepRecord
from bci_stream.protocol import StepStatus, StudyStatus
from bci_stream.study.profiles import Profiles
from bci_stream.study.session import Session
from bci_stream.transport.requests import StudyOrder

_NOTES_SHOWN = 20


class Desk:
    """An order that has been taken waits in `order` until the conductor has ended what is going on."""

    def __init__(self, session: Session, profiles: Profiles) -> None:
        self._session, self._profiles = session, profiles
        self.order: StudyOrder | None = None
        self.interrupted = session.resumed
        self.message = ""
        self.remaining_s: int | None = None

    def status(self) -> StudyStatus:
        session = self._session
        steps: list[StepStatus] = [
            {"name": s.name, "kind": s.kind, "state": s.state, "description": self.describe(s), "result": s.result}
            for s in session.record.steps
        ]
        return {
            "subject": session.subject,
            "session": session.number,
            "step": session.place_of(session.current) if session.current else None,
            "steps": steps,
            "remaining_s": self.remaining_s,
            "interrupted": self.interrupted,
            "message": session.problem or self.message,
            "notes": [note.text for note in session.record.notes[-_NOTES_SHOWN:]],
        }

    def describe(self, record: StepRecord) -> str:
        step = self._session.planned(record)
        if step is None:
            return "from an earlier plan"
        if step.kind in ("check", "calibrate"):
            return "every electrode should be good" if step.kind == "check" else "from this session's runs"
        if step.kind != "run":
            return f"{step.length_s:g} s"
        length = f"{step.length_s:g} s" if step.length_s else f"{self._profiles.of(step).task.trials} trials"
        return f"{step.task}, {length}" + (", frozen" if step.frozen else "")

    def take(self, order: StudyOrder) -> None:
        """Raises BciStreamError to refuse. A note is kept at once."""
        session, current = self._session, self._session.current
        if order.action == "note":
            session.add_note(order.text)
            session.save()
            return
        if self.order:
            raise BciStreamError("The last order is still being carried out. Try again in a moment.")
        if order.action in ("start", "skip"):
            if current is None:
                raise BciStreamError("No step is left. Repeat one, or finish the session.")
            if order.step not in (None, session.place_of(current)):
                raise BciStreamError(f"The session has moved on to step {session.place_of(current)}, {current.name}.")
        elif order.action == "repeat":
            self.to_repeat(order)
        elif order.action == "new_session" and not self.interrupted:
            raise BciStreamError("This session is under way. Finish it, and give the same command again.")
        self.order, self.interrupted = order, False

    def to_repeat(self, order: StudyOrder) -> StepRecord:
        """The step that the order names, or else the last run that was begun."""
        steps = self._session.record.steps
        if order.step is None:
            chosen = max((step for step in steps if step.runs), key=lambda step: step.runs[-1].run, default=None)
        else:
            chosen = steps[order.step - 1] if 1 <= order.step <= len(steps) else None
        if chosen is None or self._session.planned(chosen) is None:
            raise BciStreamError("There is no such step to repeat. Give the `step` of one that is in today's plan.")
        return chosen
