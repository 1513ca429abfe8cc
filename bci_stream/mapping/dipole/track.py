"""A dipole for every sample of a file, or of the average of its events."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np

from bci_stream.electrodes.standard import sphere_positions
from bci_stream.mapping.anatomy import name_in_sphere
from bci_stream.mapping.dipole.fit import SphereFit, unit_patterns
from bci_stream.mapping.dipole.network import cached_network
from bci_stream.mapping.eeg import Eeg, filtered, opening
from bci_stream.mapping.group import Group
from bci_stream.mapping.selection import Selection
from bci_stream.messages import Floats

logger = logging.getLogger(__name__)

COLUMNS: Final = ("time", "x", "y", "z", "dipolarity")
GOOD_DIPOLARITY: Final = 0.95

_BATCH: Final = 512
_PATH_POINTS: Final = 6000
_HIGHPASS_HZ: Final = 1.0
_PROBE_FITS: Final = 300


class Locator:
    """The network's guess, refined by least squares unless `refine` is off."""

    def __init__(
        self, labels: Sequence[str], refine: bool = True, progress: Callable[[float], None] = lambda share: None
    ) -> None:
        self.refine = refine
        self.fit = SphereFit(sphere_positions(labels))
        self._network = cached_network(self.fit, progress)

    def __call__(self, potentials: Floats) -> tuple[Floats, Floats]:
        """Positions in metres, and dipolarity. A row with no pattern gets the centre, and a dipolarity of 0."""
        positions, dipolarity = np.zeros((len(potentials), 3)), np.zeros(len(potentials))
        patterns = unit_patterns(potentials)
        usable = np.flatnonzero(patterns.any(axis=1))
        for start in range(0, len(usable), _BATCH):
            rows = usable[start : start + _BATCH]
            found = self._network.predict(patterns[rows])
            positions[rows] = self.fit.refine(found, patterns[rows]) if self.refine else found
            dipolarity[rows] = self.fit.dipolarity(positions[rows], patterns[rows])
        return positions, dipolarity

    def simulated_accuracy(self, count: int = 500) -> list[dict[str, float | None]]:
        """How far fresh dipoles are misplaced with these electrodes, since dipolarity alone flatters."""
        rows: list[dict[str, float | None]] = []
        for snr_db in (None, 20.0, 10.0):
            truth, patterns = self.fit.random_dipoles(count, np.random.default_rng(1), snr_db or np.inf)
            positions, dipolarity = self(patterns)
            error_mm = 1000 * float(np.median(np.linalg.norm(positions - truth, axis=1)))
            rows.append({"snr_db": snr_db, "mean_dipolarity": float(dipolarity.mean()), "median_error_mm": error_mm})
        return rows


def without_offsets(eeg: Eeg, locator: Locator) -> Eeg:
    """High-pass the signal only if its samples then fit a dipole clearly better.

    Electrode offsets and drift have no dipolar pattern, so EEG that has them gains. Averages and simulations lose,
    since a filter mixes each sample with earlier ones.
    """

    def unexplained(candidate: Eeg) -> float:
        samples = opening(candidate)
        dipolarity = locator(samples[:: max(1, len(samples) // _PROBE_FITS)])[1]
        dipolarity = dipolarity[dipolarity > 0]
        return float(np.median(1 - dipolarity**2)) if len(dipolarity) >= 20 else np.nan

    before = unexplained(eeg)
    if before > 1e-3 and eeg.rate_hz > 2 * _HIGHPASS_HZ:
        highpassed = filtered(eeg, (_HIGHPASS_HZ, np.inf))
        if unexplained(highpassed) < 0.8 * before:
            note = f"Electrode offsets or drift spoil the fit, so what lies below {_HIGHPASS_HZ:g} Hz was removed."
            logger.info("%s --band none keeps it.", note)
            return replace(highpassed, notes=(*eeg.notes, note))
    return eeg.noting("Not filtered: each sample was fitted as the file holds it.")


@dataclass(frozen=True)
class Fits:
    """`field` is the standard deviation over the electrodes, in microvolts if the file gives a unit."""

    times_s: Floats
    positions_m: Floats
    dipolarity: Floats
    field: Floats

    def table(self) -> Floats:
        return np.column_stack([self.times_s, self.positions_m, self.dipolarity, self.field])


def track(selection: Selection, locator: Locator) -> Iterator[Fits]:
    """With events, times count from the event. Without, there is one fit for each of the file's samples."""
    if selection.contrast.events:
        average = selection.average()
        yield Fits(selection.start_s + np.arange(len(average)) / selection.rate_hz, *locator(average), average.std(1))
        return
    level = selection.baseline_level()
    for block in selection.runs[0].blocks():
        samples = (block.samples - level) * (block.faults == 0)[:, None]
        yield Fits(block.times, *locator(samples), samples.std(axis=1))


class DipolePath:
    """A summary of fixed size: of each of a few thousand equal stretches, the fit with the strongest field."""

    def __init__(self, sample_count: int) -> None:
        self._expected = sample_count
        self._kept = np.full((min(sample_count, _PATH_POINTS), 6), -1.0)
        self._total_dipolarity = 0.0
        self._good = 0
        self.samples = self.fitted = 0

    def add(self, fits: Fits) -> None:
        rows = fits.table()
        stretches = (self.samples + np.arange(len(rows))) * len(self._kept) // self._expected
        stretches = np.minimum(stretches, len(self._kept) - 1)
        order = np.lexsort((-fits.field, stretches))
        strongest = order[np.unique(stretches[order], return_index=True)[1]]
        strongest = strongest[fits.field[strongest] > self._kept[stretches[strongest], 5]]
        self._kept[stretches[strongest]] = rows[strongest]
        self.samples += len(rows)
        self.fitted += int((fits.dipolarity > 0).sum())
        self._good += int((fits.dipolarity >= GOOD_DIPOLARITY).sum())
        self._total_dipolarity += float(fits.dipolarity.sum())

    @property
    def points(self) -> Floats:
        """Rows of time, x, y, z, dipolarity and field."""
        return np.asarray(self._kept[self._kept[:, 5] >= 0])

    def peaks(self, count: int = 8) -> list[dict[str, Any]]:
        """The strongest moments, a twentieth of the whole or 0.25 s apart, whichever is less."""
        points = self.points
        apart_s = min(0.25, float(np.ptp(points[:, 0])) / 20)
        points = points[points[:, 4] > 0]
        peaks: list[dict[str, Any]] = []
        while len(points) and len(peaks) < count:
            time_s, *position, dipolarity, field = points[points[:, 5].argmax()].tolist()
            peaks.append({"time_s": time_s, "position_m": position, "dipolarity": dipolarity, "field_uv": field})
            points = points[np.abs(points[:, 0] - time_s) > apart_s]
        return peaks

    def document(self, group: Group, locator: Locator) -> dict[str, Any]:
        return group.document("dipole") | {
            "refined": locator.refine,
            "samples": self.samples,
            "samples_without_signal": self.samples - self.fitted,
            "mean_dipolarity": self._total_dipolarity / max(1, self.fitted),
            "share_above_0_95": self._good / max(1, self.fitted),
            "peaks": [peak | name_in_sphere(np.array(peak["position_m"])) for peak in self.peaks()],
            "simulated": locator.simulated_accuracy(),
        }
