"""A calibration in a process of its own, so that the EEG goes on being shown and recorded meanwhile."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.profile.settings import Profile


class Calibrating:
    """`verdict` gets a few sentences for the operator, or a BciStreamError. The report is written beside `out`."""

    def __init__(self, recordings: Sequence[Path], base: Profile, out: Path) -> None:
        self.verdict: Future[str] = Future()
        job = {"recordings": list(map(str, recordings)), "base": base.model_dump_json(), "out": str(out)}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C reaches only the parent
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._listener = threading.Thread(target=self._listen, args=(json.dumps(job),), daemon=True)
        self._listener.start()

    def close(self) -> None:
        self._process.kill()
        self._listener.join()

    def _listen(self, job: str) -> None:
        answer = {"error": "The calibration's process ended without an answer. Repeat the step."}
        with suppress(OSError, ValueError), self._process as process:
            assert process.stdin and process.stdout
            process.stdin.write(job.encode() + b"\n")
            process.stdin.flush()
            answer = json.loads(process.stdout.read())
        if "error" in answer:
            self.verdict.set_exception(BciStreamError(answer["error"]))
        else:
            self.verdict.set_result(answer["verdict"])


def _calibrate(recordings: Sequence[Path], base: Profile, out: Path) -> str:
    from bci_stream.calibration.findings import Findings
    from bci_stream.calibration.fit import calibrate
    from bci_stream.calibration.page.sections import write_report
    from bci_stream.files.reading import open_file

    calibration = calibrate([open_file(path) for path in recordings], base)
    findings = Findings(calibration)
    headline, detail = findings.verdict
    write_report(findings, out.with_suffix(".html"))
    # Last, as the study goes on with this profile as soon as it exists.
    origin = f"Calibrated by the decoder {calibration.trainer.decoder} on {', '.join(p.name for p in recordings)}."
    calibration.save(out, f"{origin}\n{headline}.")
    left_out = [f"Left out {name}: {why}." for name, why in findings.dataset.left_out.items()]
    where = f"The report is {out.parent.name}/{out.stem}.html in the session's folder."
    return " ".join(filter(None, (f"{headline}.", detail, findings.swapped_hands, *left_out, where)))


def _main() -> None:
    import logging

    from bci_stream.service.processes.stopping import follow_parent

    orphaned = threading.Event()
    job = json.loads(follow_parent(orphaned))
    threading.Thread(target=lambda: orphaned.wait() and os._exit(1), daemon=True).start()
    logging.disable()  # what matters is in the verdict and the report
    if sys.platform != "win32":
        os.nice(5)
    try:
        base = Profile.model_validate_json(job["base"])
        answer = {"verdict": _calibrate(list(map(Path, job["recordings"])), base, Path(job["out"]))}
    except (BciStreamError, OSError) as error:
        answer = {"error": str(error)}
    print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    _main()
