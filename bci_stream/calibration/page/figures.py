"""The figures of the calibration report."""

from collections.abc import Mapping, Sequence
from typing import Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import PercentFormatter
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, sosfiltfilt

from bci_stream.artifacts.confounds import MUSCLE_HZ, Confounds
from bci_stream.calibration.doubts import Contrast
from bci_stream.calibration.r2 import EpochSpectra
from bci_stream.calibration.runs import RHYTHMS_HZ, Dataset
from bci_stream.calibration.validation import Validation
from bci_stream.decoding.classes import AXES
from bci_stream.decoding.epochs import BANDS_HZ
from bci_stream.messages import Floats, SpatialFilter
from bci_stream.profile.settings import Feature
from bci_stream.report.page import COLOURS, SIGNED_COLOURS, figure_text, new_figure, plain_axes
from bci_stream.report.scalp import R2_LABEL, draw_scalp, r2_limits

_MOST_ROW_LABELS: Final = 70
_BEFORE_CUE_S, _LONGEST_S, _SMOOTHING_S = 1.0, 6.0, 0.4
_STYLES: Final = ((1, COLOURS[1], "-"), (-1, COLOURS[0], "--"))


def shuffle_figure(validation: Validation) -> Figure:
    figure = new_figure(10, 1.9)
    axes, accuracy = figure.subplots(), validation.accuracy
    shares, counts = np.unique(validation.shuffled, return_counts=True)
    axes.bar(shares, counts, 0.85 / accuracy.trials, color="#b4bdc8", label="shuffled labels")
    axes.axvline(accuracy.share, color=COLOURS[0], linewidth=2.5, label="true labels")
    axes.axvspan(*accuracy.interval, color=COLOURS[0], alpha=0.12, linewidth=0, label="95% interval")
    axes.set(xlim=(0, 1.005), yticks=[])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    plain_axes(axes, xlabel="Held-out trials that went the right way")
    axes.spines["left"].set_visible(False)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure


def confounds_figure(found: Confounds) -> Figure:
    figure = new_figure(10, 2.7)
    spectrum, *heads = figure.subplots(1, 4, width_ratios=(2.3, 1, 1, 1))
    frequencies_hz = found.frequencies_hz
    shown = (frequencies_hz >= 1) & (frequencies_hz <= min(MUSCLE_HZ[1], 0.9 * frequencies_hz[-1]))
    channels = dict.fromkeys(test.channel for test in (found.rhythm, found.muscle, found.eyes) if test)
    spectrum.plot(frequencies_hz[shown], found.decibels[:, shown].T, color="#d5dae1", linewidth=0.5)
    for channel, colour in zip(channels, COLOURS, strict=False):
        decibels = found.decibels[found.labels.index(channel), shown]
        spectrum.plot(frequencies_hz[shown], decibels, color=colour, label=figure_text(channel))
    spectrum.axhline(0, color="black", linewidth=0.6)
    spectrum.legend(frameon=False, fontsize=8, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    plain_axes(spectrum, xlabel="Frequency, Hz", ylabel="Difference, dB")
    bands_hz = ((1, 5), RHYTHMS_HZ, (MUSCLE_HZ[0], frequencies_hz[shown][-1]))
    maps = [found.decibels[:, (frequencies_hz >= low) & (frequencies_hz <= high)].mean(1) for low, high in bands_hz]
    largest = max(1.0, float(np.abs(maps).max()))
    for axes, values, (low, high) in zip(heads, maps, bands_hz, strict=True):
        scale = draw_scalp(axes, found.labels, values, limits=(-largest, largest), title=f"{low:.0f}–{high:.0f} Hz")
    figure.colorbar(scale, ax=heads, label="dB", shrink=0.7)
    return figure


def _r2_image(axes: Axes, spectra: EpochSpectra, r2: Floats, limits: tuple[float, float], most: int) -> AxesImage:
    centres_hz, rows = spectra.frequencies_hz, spectra.rows
    half_hz = (centres_hz[1] - centres_hz[0]) / 2 if len(centres_hz) > 1 else 1.0
    extent = (centres_hz[0] - half_hz, centres_hz[-1] + half_hz, len(rows) - 0.5, -0.5)
    image = axes.imshow(r2, SIGNED_COLOURS, aspect="auto", extent=extent, interpolation="nearest", clim=limits)
    shown = range(0, len(rows), -(-len(rows) // most))
    axes.set_yticks(shown, [figure_text(rows[index]) for index in shown])
    axes.set_xlabel("Frequency (Hz)", fontsize=9)
    axes.tick_params(labelsize=8)
    axes.tick_params("y", labelsize=6.5 if len(shown) > 40 else 7.5, length=2)
    return image


def r2_figure(panels: Mapping[str, EpochSpectra], contrast: Contrast, *, compact: bool = False) -> Figure:
    """Channel by frequency, on one colour scale, with each panel's peak in the mu and beta bands ringed."""
    tables = [spectra.r2(contrast.signs) for spectra in panels.values()]
    tallest = min(_MOST_ROW_LABELS, max(len(table) for table in tables))
    figure = new_figure(10, 3.8 if compact else max(2.5, 1 + 0.095 * tallest))
    row_of_axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (name, spectra), table in zip(row_of_axes, panels.items(), tables, strict=True):
        image = _r2_image(axes, spectra, table, r2_limits(*tables), 22 if compact else _MOST_ROW_LABELS)
        peak = spectra.peak(contrast.signs)
        axes.scatter(
            peak.frequency_hz,
            spectra.rows.index(peak.channel),
            110,
            facecolors="none",
            edgecolors=COLOURS[4],
            linewidths=1.8,
        )
        axes.set_title(name, fontsize=10)
    figure.colorbar(image, ax=figure.axes, label=R2_LABEL, shrink=0.7, pad=0.015, aspect=30)
    return figure


def scalp_figure(spectra: EpochSpectra, contrast: Contrast) -> Figure:
    """r2 at the strongest bin of each band."""
    r2, centres_hz, peak = spectra.r2(contrast.signs), spectra.frequencies_hz, spectra.peak(contrast.signs)
    edges_hz = [low for low, _ in BANDS_HZ[1:]]
    bands = np.split(spectra.searched, np.searchsorted(centres_hz[spectra.searched], edges_hz))
    bins = [band[np.abs(r2[:, band]).max(axis=0).argmax()] for band in bands if len(band)]
    figure = new_figure(10, 3)
    for axes, index in zip(figure.subplots(1, len(bins), squeeze=False)[0], bins, strict=True):
        best = [spectra.rows[row] for row in np.argsort(-np.abs(r2[:, index]))[:2]]
        title = f"{centres_hz[index]:g} Hz" + (", the peak" if centres_hz[index] == peak.frequency_hz else "")
        scale = draw_scalp(axes, spectra.rows, r2[:, index], limits=r2_limits(r2[:, bins]), named=best, title=title)
    figure.colorbar(scale, ax=figure.axes, label=R2_LABEL, shrink=0.75, pad=0.015)
    return figure


def _legend(figure: Figure) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)


def spectra_figure(spectra: EpochSpectra, contrast: Contrast, features: Sequence[Feature]) -> Figure:
    figure = new_figure(10, 2.9)
    for axes, feature in zip(figure.subplots(1, len(features), squeeze=False)[0], features, strict=True):
        amplitudes = spectra.amplitudes[:, spectra.rows.index(feature.channel)]
        for (sign, colour, style), name in zip(_STYLES, (contrast.positive, contrast.negative), strict=True):
            mean = amplitudes[contrast.signs[spectra.trials] == sign].mean(axis=0)
            axes.plot(spectra.frequencies_hz, 20 * np.log10(mean + 1e-12), style, color=colour, label=name)
        band = feature.frequency_hz
        axes.axvspan(*(band if isinstance(band, tuple) else (band - 1, band + 1)), color="#e6e9ee", zorder=0)
        plain_axes(axes, feature.channel, "Frequency (Hz)", "Amplitude (dB)")
    _legend(figure)
    return figure


def waveform_figure(dataset: Dataset, spatial: SpatialFilter, contrast: Contrast, rows: Sequence[str]) -> Figure:
    """Averages over the trials without artifacts: of the signal itself, and of the size of its rhythms."""
    rate_hz, matrix = dataset.layout.rate_hz, spatial.matrix[[spatial.rows.index(row) for row in rows]]
    trials = [
        (run, trial, kept) for run in dataset.runs for trial, kept in zip(run.trials, run.clean_epochs, strict=True)
    ]
    after = min(round(_LONGEST_S * rate_hz), int(np.median([trial.stop - trial.cue for _, trial, _ in trials])))
    offsets = np.arange(-round(_BEFORE_CUE_S * rate_hz), after)
    figure = new_figure(10, 4.2)
    grid = figure.subplots(2, len(rows), squeeze=False, sharex=True)
    for (sign, colour, style), name in zip(_STYLES, (contrast.positive, contrast.negative), strict=True):
        members = [item for item, own in zip(trials, contrast.signs, strict=True) if own == sign]
        whole = [(run, trial, kept) for run, trial, kept in members if len(kept) == len(run.epochs_of(trial))]
        spans = [(run, (trial.cue + offsets).clip(0, len(run.samples) - 1)) for run, trial, _ in whole or members]
        waves = np.mean([run.samples[span] @ matrix.T for run, span in spans], axis=0)
        waves = sosfiltfilt(butter(4, RHYTHMS_HZ[1], fs=rate_hz, output="sos"), waves, axis=0)  # else mains hide them
        power = np.mean([(run.rhythms[span] @ matrix.T) ** 2 for run, span in spans], axis=0)
        sizes = np.sqrt(uniform_filter1d(power, round(_SMOOTHING_S * rate_hz), axis=0).clip(0))
        for (upper, lower), wave, size in zip(grid.T, waves.T, sizes.T, strict=True):
            upper.plot(offsets / rate_hz, wave, color=colour, linewidth=0.7)
            lower.plot(offsets / rate_hz, size, style, color=colour, label=name)
    for (upper, lower), row in zip(grid.T, rows, strict=True):
        plain_axes(upper, row, ylabel="Waveform (µV)")
        plain_axes(lower, xlabel="Time from the trial's marker (s)", ylabel="8–30 Hz, RMS (µV)")
        for axes in (upper, lower):
            axes.axvline(0, color="#8793a1", linewidth=0.8, zorder=0)
    figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def weights_figure(rows: Sequence[str], features: Mapping[int, Sequence[Feature]]) -> Figure:
    """For each axis, the weight of every output in every band."""
    figure = new_figure(10, 1.5 + 1.1 * len(features))
    column_of_axes = figure.subplots(len(features), 1, squeeze=False, sharex=True)[:, 0]
    for axes, (axis, weighted) in zip(column_of_axes, features.items(), strict=True):
        weights = {(feature.channel, feature.frequency_hz): feature.weight for feature in weighted}
        bands = sorted({band for _, band in weights if isinstance(band, tuple)})
        table = np.array([[weights.get((row, band), 0.0) for row in rows] for band in bands])
        table /= np.abs(table).max() or 1.0
        image = axes.imshow(table, SIGNED_COLOURS, aspect="auto", clim=(-1, 1), interpolation="nearest")
        axes.set_yticks(range(len(bands)), [f"{low:g}–{high:g} Hz" for low, high in bands])
        axes.set_title(f"{AXES[axis]}: red pushes {('right', 'up')[axis]} as its amplitude rises", fontsize=10)
        axes.tick_params(labelsize=8 if len(rows) < 40 else 6.5, length=2)
    shown = range(0, len(rows), -(-len(rows) // _MOST_ROW_LABELS))
    axes.set_xticks(
        shown, [figure_text(rows[index]) for index in shown], rotation=50, ha="right", rotation_mode="anchor"
    )
    figure.colorbar(image, ax=figure.axes, label="weight, of the largest", pad=0.015, aspect=10 * len(features))
    return figure
