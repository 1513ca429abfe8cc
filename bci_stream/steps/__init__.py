"""The user's own classes in place of the spatial filter, the features or the control. See docs/steps.md."""

from bci_stream.steps.allowance import allow
from bci_stream.steps.protocols import ControlStep, FeatureStep, FilterStep, StepInfo

__all__ = ["ControlStep", "FeatureStep", "FilterStep", "StepInfo", "allow"]
