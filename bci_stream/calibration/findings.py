"""What a calibration found, for the terminal, for JSON and for the report."""

from collections import Counter
from dataclasses import asdict
from functools import cached_property
from typing import Any, Final

from scipy.stats import pearsonr

from bci_stream.calibration.doubts import Contrast, find_doubts
from bci_stream.calibration.fit import Calibration
from bci_stream.calibration.r2 import EpochSpectra, Peak, compared_filters, epoch_spectra
from bci_stream.calibration.validation import Validation, cross_validate
from bci_stream.decoding.classes import AXES, CLASS_NAMES, pole_names, poles, spanned_axes
from bci_stream.errors import counted

_SWAPPED_P: Final = 0.001


class Findings:
    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        self.dataset = calibration.dataset
        self.validation: Validation | None = cross_validate(calibration.trainer) if calibration.testable else None
        names, signs = self.dataset.names, poles(self.dataset.names)
        axes = spanned_axes(signs) if self.validation else []
        self.contrasts = [Contrast(axis, *pole_names(names, axis), signs[:, axis]) for axis in axes]
        beats_chance = self.validation is not None and self.validation.beats_chance
        self.doubts = {contrast: find_doubts(self.dataset, contrast, beats_chance) for contrast in self.contrasts}
        self.causes = {cause: text for doubts in self.doubts.values() for cause, text in doubts.causes.items()}
        self.notes = list(dict.fromkeys(note for doubts in self.doubts.values() for note in doubts.notes))
        self.reliable = beats_chance and not self.causes

    @cached_property
    def spectra(self) -> dict[str, EpochSpectra]:
        filters = compared_filters(self.calibration.base.filter, self.dataset.labels)
        return {name: epoch_spectra(self.dataset, spatial) for name, spatial in filters.items()}

    @property
    def scalp_name(self) -> str:
        return "Common average" if "Common average" in self.spectra else "Raw"

    def strongest(self, contrast: Contrast) -> list[Peak]:
        return self.spectra[self.scalp_name].peaks(contrast.signs, 3)

    @property
    def trial_counts(self) -> dict[str, int]:
        counts = Counter(self.dataset.names)
        return {name: counts[name] for name in CLASS_NAMES if name in counts}

    @property
    def verdict(self) -> tuple[str, str]:
        if self.validation and self.causes:
            named = " and ".join("the eyes" if cause == "eyes" else cause for cause in self.causes)
            detail = " ".join([*self.causes.values(), self.validation.detail])
            return f"Verdict: no reliable control found. The classes are told apart by {named}", detail
        if self.validation:
            return self.validation.headline, self.validation.detail
        return (
            "Control is untested: a test needs labelled trials of two classes",
            "The weights come from other people, and only the filter from this subject. Record a cued run and pass it "
            "to the score command to learn how well it works.",
        )

    @cached_property
    def swapped_hands(self) -> str | None:
        """A decoder learns swapped hands as well as true ones, so only other people's pattern can show the slip."""
        if not self.validation or not {"left", "right"} <= set(self.dataset.names):
            return None
        usual, signs = self.calibration.trainer.usual_scores(self.calibration.training), poles(self.dataset.names)[:, 0]
        if usual is None or not usual.any():
            return None
        if not pearsonr(usual[signs != 0], signs[signs != 0], alternative="less").pvalue < _SWAPPED_P:
            return None
        return (
            "Left and right look swapped: the trials of `right` have the pattern that other people show for the left "
            "hand. Unless that is meant, check --classes and the order of the channel labels."
        )

    def describe_data(self) -> str:
        total, rejected = self.calibration.epoch_counts
        runs, trials = len(self.dataset.runs), ", ".join(f"{n} {name}" for name, n in self.trial_counts.items())
        return (
            f"{counted(runs, 'run')} of {len(self.dataset.labels)} channels"
            + (f", with {sum(self.trial_counts.values())} trials ({trials})" if trials else "")
            + f". {rejected} of {total} epochs were rejected as artifacts."
        )

    def describe_peaks(self, contrast: Contrast) -> str:
        lower = ("minus", contrast.positive) if self.strongest(contrast)[0].r2 < 0 else ("plus", contrast.negative)
        peaks = (f"{peak.channel} at {peak.frequency_hz:g} Hz ({peak.r2:+.2f})" for peak in self.strongest(contrast))
        return (
            f"Strongest signed r2 for {contrast} ({self.scalp_name.lower()}): {', '.join(peaks)}. "
            f"A {lower[0]} is a lower amplitude for {lower[1]}."
        )

    def document(self) -> dict[str, Any]:
        settings, validation = self.calibration.settings, self.validation
        total, rejected = self.calibration.epoch_counts
        tested = validation and validation.accuracy.summary() | {
            "held_out": "runs" if validation.by_runs else "trials",
            "shuffled_accuracy": float(validation.shuffled.mean()),
            "p": validation.p,
            "reliable": self.reliable,
            "confounds": list(self.causes),
        }
        return {
            "decoder": self.calibration.trainer.decoder,
            "axes": [name for name in AXES if getattr(settings.control, name).features],
            "task": settings.task.kind,
            "runs": len(self.dataset.runs),
            "trials": self.trial_counts,
            "epochs": total,
            "rejected_epochs": rejected,
            "left_out": self.dataset.left_out,
            "verdict": ". ".join(self.verdict),
            "notes": self.notes,
            "cross_validation": tested,
            "strongest": {AXES[item.axis]: list(map(asdict, self.strongest(item))) for item in self.contrasts},
        }
