"""Calling a step, so that nothing it raises or returns can end the session or move the cursor wrongly."""

import time

import numpy as np

from bci_stream.messages import Floats
from bci_stream.profile.steps import Place, StepChoice
from bci_stream.steps.loading import FAILURES, build_step, describe, module_of
from bci_stream.steps.protocols import StepInfo
from bci_stream.steps.watch import Watch

_LARGEST = 1e100  # sums of squares must stay finite


class RunningStep:
    def __init__(self, place: Place, choice: StepChoice, step_s: float) -> None:
        self._step, self._module = build_step(place, choice), module_of(choice)
        self._watch = Watch(f"The {place} step {choice.use}", step_s)
        self._gives_amplitudes = place == "features"
        self._start_failure: str | None = None

    def start(self, info: StepInfo) -> None:
        self._start_failure = None
        try:
            if hasattr(self._step, "start"):
                self._step.start(info)
        except FAILURES as error:
            self._start_failure = f"could not start: {describe(error, self._module)}"
            self._watch.failed(self._start_failure)

    def process(self, given: Floats, shape: tuple[int, ...]) -> Floats | None:
        """The step's result, or None if it failed. It gets a copy, and what it returns is copied too."""
        if self._start_failure:
            self._watch.failed(self._start_failure)
            return None
        began = time.perf_counter()
        try:
            returned = self._step.process(given.copy())
            result = np.asarray(returned)
        except FAILURES as error:
            self._watch.failed(f"raised {describe(error, self._module)}")
            return None
        finally:
            self._watch.took(time.perf_counter() - began)
        if result.dtype.kind not in "iuf":
            found = f"an array of {result.dtype}" if result.ndim else type(returned).__name__
            self._watch.failed(f"returned {found}, expected real numbers shaped {shape}")
        elif result.shape != shape:
            self._watch.failed(f"returned the shape {result.shape}, expected {shape}")
        elif not (np.abs(result := np.array(result, np.float64, order="C")) < _LARGEST).all():
            self._watch.failed("returned NaN" if np.isnan(result).any() else "returned an infinite or huge value")
        elif self._gives_amplitudes and (result < 0).any():
            self._watch.failed("returned a negative amplitude (control.log takes logarithms)")
        else:
            return result
        return None
