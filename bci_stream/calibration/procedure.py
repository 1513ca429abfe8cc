"""A calibration from start to end, as the command and the Python function both do it."""

import logging
from collections.abc import Callable, Mapping, Sequence

from bci_stream.calibration.carry_over import shipped_task
from bci_stream.calibration.findings import Findings
from bci_stream.calibration.fit import calibrate
from bci_stream.calibration.given import origin_of
from bci_stream.calibration.training import DecoderName
from bci_stream.decoding.learning.keeping import with_matrix
from bci_stream.files.base import EegFile
from bci_stream.offline.trials import Window
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import override

logger = logging.getLogger(__name__)


class Calibrated:
    """`profile` holds its matrix in memory. `overrides` are those already in `base`; a new task gets them too."""

    def __init__(
        self,
        files: Sequence[EegFile],
        base: Profile,
        classes: Mapping[str, str] | None,
        decoder: DecoderName,
        *,
        task: str | None,
        window_s: Window | None,
        overrides: Mapping[str, object],
        on_fitted: Callable[[], None] = lambda: None,
    ) -> None:
        chosen = shipped_task(task) if task else base.task if "task.kind" in overrides else None
        fit = calibrate(files, base, classes, decoder, task=chosen, window_s=window_s)
        of_task = {key: value for key, value in overrides.items() if key.startswith("task.")}
        fit = fit.with_task(override(base.model_copy(update={"task": fit.settings.task}), of_task).task)
        on_fitted()

        self.findings = Findings(fit)
        if self.findings.swapped_hands:
            logger.warning("%s", self.findings.swapped_hands)
        origin = origin_of(fit.trainer.decoder, (file.path for file in files))
        self.heading = f"{origin}\n{self.findings.verdict[0]}."
        self.profile = fit.settings
        if fit.matrix is not None:
            self.profile = with_matrix(fit.settings, fit.matrix, fit.knowledge, self.heading)

    def account(self) -> str:
        findings = self.findings
        headline, detail = findings.verdict
        peaks = map(findings.describe_peaks, findings.contrasts)
        return "\n".join([f"{headline}.", detail, *findings.notes, findings.describe_data(), *peaks])
