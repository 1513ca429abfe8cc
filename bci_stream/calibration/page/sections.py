"""The calibration report: the verdict first, then the evidence for each axis."""

from dataclasses import replace
from pathlib import Path
from typing import Final

import numpy as np

from bci_stream.calibration.doubts import Contrast
from bci_stream.calibration.findings import Findings
from bci_stream.calibration.page import figures
from bci_stream.calibration.r2 import SEARCH_HZ, EpochSpectra, epoch_spectra
from bci_stream.calibration.scoring import Accuracy
from bci_stream.calibration.validation import Validation
from bci_stream.decoding.classes import AXES
from bci_stream.filters.design import FilterDesign
from bci_stream.profile.settings import Feature
from bci_stream.report.cortex import cortex_figure, region_values
from bci_stream.report.page import Page
from bci_stream.report.scalp import R2_LABEL, r2_limits

_DECODERS: Final = {
    "learner": "the population's weights and this subject's own spatial filters, which go on learning in use",
    "blend": "the population's weights blended with this subject's trials",
    "population": "weights learnt from other people",
    "lda": "shrinkage LDA on this subject's trials",
    "paper": "two lateral features and one mesial, weighted +1 or -1",
}
_ADVICE: Final = (
    "The profile was written, but nothing here shows that it will follow this subject's intent. With few trials only "
    "strong control can be told from chance, so record more runs and calibrate on them all. Also check the classes, "
    "the electrodes around C3, Cz and C4, and that the subject imagines the feeling of the movement."
)
_R2_SHUFFLES: Final = 30


def write_report(findings: Findings, path: Path) -> None:
    calibration, validation = findings.calibration, findings.validation
    decoder = calibration.trainer.decoder
    page = Page("Calibration report", f"Decoder {decoder}: {_DECODERS[decoder]}.")
    page.verdict(*findings.verdict, "neutral" if not validation else "good" if findings.reliable else "bad")
    if findings.swapped_hands:
        page.text(findings.swapped_hands)
    if validation and not validation.beats_chance and not findings.causes:
        page.text(_ADVICE)
    if findings.causes:
        _confounds(page, findings)
    if validation:
        _accuracy(page, validation)
    _data(page, findings)
    if findings.contrasts and not findings.causes:
        _confounds(page, findings)
    if findings.contrasts:
        decoded = epoch_spectra(findings.dataset, calibration.training.space.filter)
        for contrast in findings.contrasts:
            _maps(page, findings, contrast, decoded)
            _chosen_features(page, findings, contrast, decoded)
            _filters(page, findings, contrast)
    if decoder != "paper":
        control = calibration.settings.control
        weighted = {axis: found for axis, name in enumerate(AXES) if (found := getattr(control, name).features)}
        page.section("Weights")
        page.figure(
            figures.weights_figure(calibration.training.space.filter.rows, weighted),
            "Weights on log amplitude. A weight can serve to cancel noise, so it need not mark a source of control.",
        )
    page.save(path)


def _confounds(page: Page, findings: Findings) -> None:
    page.section("Muscle and eyes", " ".join(findings.notes))
    for contrast, doubts in findings.doubts.items():
        found = doubts.confounds
        page.figure(
            figures.confounds_figure(found),
            f"Power for {contrast}. The brain's rhythms differ in narrow bands over the motor strip. Muscle differs "
            "broadly, also above 35 Hz and most at the rim. Blinks differ below 5 Hz at the forehead.",
        )
        tests = {
            "Mu and beta, centrally": found.rhythm,
            "Above 35 Hz, anywhere": found.muscle,
            "Slow waves at the forehead": found.eyes,
            "Mu and beta at the forehead": found.forehead_rhythm,
        }
        rows = (
            (name, test.channel, f"{test.correlation:.2f}", f"{test.p:.3f}") if test else (name, "not checked", "", "")
            for name, test in tests.items()
        )
        page.table(("Difference", "Strongest at", "Rank correlation", "p, corrected"), rows)


def _accuracy(page: Page, validation: Validation) -> None:
    page.figure(
        figures.shuffle_figure(validation),
        f"The decoder was fitted anew in each of {validation.folds} folds, and the weights again for each "
        f"of {len(validation.shuffled)} shuffles of the labels within runs. Trials with artifacts are tested too.",
    )
    accuracy = validation.accuracy
    parts: dict[str, Accuracy] = accuracy.by_class()
    if len(axes := accuracy.by_axis()) > 1:
        parts |= {f"{name} axis": part for name, part in axes.items()}
    rows = (
        (name, part.trials, part.hits, f"{part.share:.0%}", "{:.0%} to {:.0%}".format(*part.interval))
        for name, part in (parts | {"all": accuracy}).items()
    )
    page.table(("Held out", "Trials", "Hits", "Accuracy", "95% interval"), rows)


def _data(page: Page, findings: Findings) -> None:
    dataset = findings.dataset
    page.section("Data", findings.describe_data())
    rows = (
        (
            run.name, f"{len(run.samples) / run.rate_hz:.0f} s", f"{run.valid.mean():.0%}", len(run.trials),
            sum(len(run.epochs_of(trial)) for trial in run.trials) - sum(map(len, run.clean_epochs)),
        )
        for run in dataset.runs
    )  # fmt: skip
    headings = ("Run", "Length", "Valid signal", *(("Trials", "Epochs rejected") if dataset.names else ()))
    page.table(headings, (row[: len(headings)] for row in rows))
    if dataset.left_out:
        page.items(f"{label} is left out: {why}." for label, why in dataset.left_out.items())


def _maps(page: Page, findings: Findings, contrast: Contrast, decoded: EpochSpectra) -> None:
    calibration, scalp = findings.calibration, findings.spectra[findings.scalp_name]
    page.section(f"{AXES[contrast.axis]} axis: {contrast}", findings.describe_peaks(contrast))
    g_roi = decoded if calibration.base.filter.kind == "g_roi" else findings.spectra.get("G_ROI")
    name, regions = ("Region beamformers", decoded) if calibration.trainer.fields else ("G_ROI", g_roi)
    if calibration.knowledge:
        name, regions = "Regions and learnt filters", decoded
    page.figure(
        figures.r2_figure({findings.scalp_name: scalp} | ({name: regions} if regions else {}), contrast),
        f"r² between the class and the amplitude of 1 s epochs. Red is a higher amplitude for {contrast.positive}, and "
        f"blue for {contrast.negative}. The ring marks the peak in {SEARCH_HZ[0]:g}–{SEARCH_HZ[1]:g} Hz.",
    )
    page.figure(
        figures.scalp_figure(scalp, contrast),
        f"r² on the scalp ({findings.scalp_name.lower()}), at the strongest frequency of mu, low beta and high beta. "
        "Control should lie over the motor strip: patches at the rim suggest muscles or eyes.",
    )
    if regions and calibration.knowledge:
        count = len(calibration.knowledge.regions)
        regions = (
            replace(regions, rows=regions.rows[:count], amplitudes=regions.amplitudes[:, :count]) if count else None
        )
    if regions:
        design, peak = FilterDesign(calibration.base.filter), regions.peak(contrast.signs)
        r2 = regions.r2(contrast.signs)[:, np.abs(regions.frequencies_hz - peak.frequency_hz).argmin()]
        values = region_values(design.head, dict(zip(regions.rows, r2, strict=True)), design.regions)
        page.figure(
            cortex_figure(design.head, values, label=R2_LABEL, limits=r2_limits(r2)),
            f"r² of each region at {peak.frequency_hz:g} Hz, where {peak.channel} peaks. Grey cortex is in no region.",
        )


def _chosen_features(page: Page, findings: Findings, contrast: Contrast, decoded: EpochSpectra) -> None:
    calibration = findings.calibration
    space, means = calibration.training.space, calibration.training.trial_means
    difference = means[contrast.signs > 0].mean(axis=0) - means[contrast.signs < 0].mean(axis=0)
    table = difference.reshape(len(space.filter.rows), len(space.bands))
    features: tuple[Feature, ...] = getattr(calibration.settings.control, AXES[contrast.axis]).features

    def contribution(feature: Feature) -> float:
        return float(
            feature.weight * table[space.filter.rows.index(feature.channel), space.bands.index(feature.frequency_hz)]
        )

    strongest: dict[str, Feature] = {}
    for feature in sorted(features, key=contribution, reverse=True):
        strongest.setdefault(feature.channel, feature)
    chosen = list(strongest.values())[:3]
    page.figure(
        figures.spectra_figure(decoded, contrast, chosen),
        "Class spectra of the features that do most to separate the classes, with each one's band shaded: "
        + "; ".join(f"{feature.channel} at {_band_text(feature)}, weight {feature.weight:+.2g}" for feature in chosen)
        + ".",
    )
    page.figure(
        figures.waveform_figure(findings.dataset, space.filter, contrast, [feature.channel for feature in chosen]),
        "The same outputs up to 30 Hz, averaged over trials. Rhythms cancel there, so their size is shown below.",
    )


def _band_text(feature: Feature) -> str:
    band = feature.frequency_hz
    return f"{band[0]:g}–{band[1]:g} Hz" if isinstance(band, tuple) else f"{band:g} Hz"


def _filters(page: Page, findings: Findings, contrast: Contrast) -> None:
    page.figure(
        figures.r2_figure(findings.spectra, contrast, compact=True),
        "The same epochs under each spatial filter. A peak is the best of many features, so compare it with the peak "
        "that shuffled labels give, in the table below.",
    )
    rows = []
    for name, spectra in findings.spectra.items():
        random, peak = np.random.default_rng(0), spectra.peak(contrast.signs)
        shuffled = np.mean([abs(spectra.peak(random.permutation(contrast.signs)).r2) for _ in range(_R2_SHUFFLES)])
        rows.append((name, peak.channel, f"{peak.frequency_hz:g} Hz", f"{abs(peak.r2):.2f}", f"{shuffled:.2f}"))
    page.table(("Filter", "Peak at", "Frequency", "r²", "r² with shuffled labels"), rows)
