"""What a session's own record adds to its recordings: what was left undone, and what the operator noted."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.study_folder import SessionRecord, read_session


def read_record(folder: Path) -> tuple[SessionRecord | None, str]:
    """The record, if it can be read, and what a reader of the results should know of it."""
    try:
        record = read_session(folder)
    except (BciStreamError, OSError):
        return None, "Its session.json cannot be read, so its steps and notes are unknown. Its recordings count."
    cautions = []
    if undone := [step.name for step in record.steps if step.state not in ("done", "skipped")]:
        cautions.append(f"The session is not finished. Still to do: {listing(undone)}.")
    kept = {path.name.partition("_run-")[2] for path in folder.glob("*/*_eeg.xdf")}  # a subject may have been renamed
    listed = (Path(run.file).name for step in record.steps for run in step.runs)
    if absent := [name for name in listed if name.partition("_run-")[2] not in kept]:
        cautions.append(f"Recorded, and no longer there: {listing(absent)}.")
    return record, " ".join(cautions)


def remarks(records: Sequence[tuple[int, SessionRecord]]) -> Iterator[str]:
    for session, record in records:
        for step in record.steps:
            if step.state == "skipped":
                yield f"Session {session}, {step.name}: skipped."
            elif step.kind == "calibrate" and step.result:
                yield f"Session {session}, {step.name}: {step.result}"
        for note in record.notes:
            yield f"Session {session}, the operator's note{f' at {note.step}' if note.step else ''}: {note.text}"
