"""Putting the day's electrodes on a head."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Final, Literal

import numpy as np

from bci_stream.electrodes.caps import are_numbered
from bci_stream.electrodes.labels import canonical_label, cap_table, plain_label
from bci_stream.electrodes.standard import (
    T7_ANGLE,
    flatten,
    sphere_positions,
    standard_labels,
    template_fiducials,
    template_positions,
)
from bci_stream.errors import BciStreamError, listing
from bci_stream.head.geometry import CubicInterpolation, Surface, unit
from bci_stream.head.model import HeadModel
from bci_stream.messages import Floats

if TYPE_CHECKING:
    from bci_stream.electrodes.position_file import ElectrodeFile

Method = Literal["standard", "fiducials", "names", "angles", "forward"]
METHODS: Final[dict[Method, str]] = {
    "standard": "standard positions, of the 10-05 system or of a numbered cap",
    "fiducials": "measured positions, registered by the nasion and the preauricular points",
    "names": "measured positions without fiducials, registered by their 10-05 names",
    "angles": "ideal angles, laid over the scalp as the 10-05 system is",
    "forward": "the positions in the forward solution",
}
_DOUBTFUL_GAP_M: Final = 0.012
_ABSURD_GAP_M: Final = 0.025
_MISPLACED_M: Final = 0.05
_RESCALES: Final = tuple(percent / 100 for percent in range(74, 128, 2))
_ADVICE: Final = "Check that LPA and RPA are not swapped, that no axis is mirrored, and that all points share one unit."

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Placement:
    """Electrodes in a head's coordinates. `fitted_m` is where the registration left them, near the scalp."""

    method: Method
    names: tuple[str, ...]
    fitted_m: Floats
    scalp: Surface | None
    origin: str  # for messages
    fiducial_errors_m: Floats | None = None
    rescale: float = 1.0  # beyond the scale that matches the preauricular distance

    @cached_property
    def _by_lower(self) -> dict[str, int]:
        return {name.lower(): index for index, name in enumerate(self.names)}

    def name_of(self, label: str) -> str | None:
        for key in (plain_label(label).lower(), label.lower().strip().removeprefix("eeg").strip(" _-")):
            if key in self._by_lower:
                return self.names[self._by_lower[key]]
        return None

    def fitted_of(self, labels: Sequence[str]) -> Floats:
        names = [self.name_of(label) for label in labels]
        absent = [repr(label) for label, name in zip(labels, names, strict=True) if name is None]
        if absent:
            raise BciStreamError(
                f"There is no position for {listing(absent)} in {self.origin}, which has {listing(self.names, 6)}. "
                "Correct the labels, leave those channels out, or give a positions file that has them "
                "(filter.electrodes)."
            )
        return self.fitted_m[[self._by_lower[name.lower()] for name in names if name]]

    def positions_of(self, labels: Sequence[str]) -> Floats:
        """On the scalp."""
        fitted_m = self.fitted_of(labels)
        return fitted_m if self.scalp is None else self.scalp.closest_points(fitted_m)

    def gaps_m(self, labels: Sequence[str]) -> Floats:
        """How far from the scalp the registration left each electrode."""
        return np.asarray(np.linalg.norm(self.positions_of(labels) - self.fitted_of(labels), axis=1))

    def summary(self) -> str:
        """How the electrodes were placed, and the fit's error."""
        text = f"Electrodes: {METHODS[self.method]}."
        if self.rescale != 1:
            text += f" That left them far off the scalp, so they were scaled by a further {self.rescale:.2f}."
        if self.fiducial_errors_m is not None:
            text += f" The nasion misses by {self.fiducial_errors_m[0] * 1000:.1f} mm."
        if self.method in ("fiducials", "names"):
            gaps_mm = self.gaps_m(self.names) * 1000
            worst = self.names[int(gaps_mm.argmax())]
            text += f" Distance to the scalp: mean {gaps_mm.mean():.1f} mm, largest {gaps_mm.max():.1f} mm ({worst})."
        return text


def place_electrodes(head: HeadModel, path: Path | None = None) -> Placement:
    """The electrodes of a positions file, or else the standard ones."""
    if head.fiducials_m is None:
        if path is not None:
            raise BciStreamError(
                f"The head {head.name} comes from a forward solution, so it has its own electrodes and cannot take "
                f"those of {path}. Build the head from the FreeSurfer subject folder, or leave the file out."
            )
        return Placement("forward", head.node_labels, head.nodes_m, None, f"the head {head.name}")
    names = standard_labels()
    if path is None:
        names += tuple(f"{number}@{cap}" for cap, table in cap_table().items() for number in table)
    standard_m = match_fiducials(template_positions(names), template_fiducials(), head.fiducials_m)
    standard = Placement("standard", names, standard_m, head.scalp, "the 10-05 system")
    if path is None:
        return standard
    from bci_stream.electrodes.position_file import read_electrodes

    placement = _register(read_electrodes(path), path, standard, head.fiducials_m)
    _check(placement, standard)
    return placement


def electrode_positions(head: HeadModel, labels: Sequence[str], path: Path | None = None) -> Floats:
    """Where the electrodes sit on the scalp, shaped (electrodes, 3): the standard places, or the file's."""
    return place_electrodes(head, path).positions_of(labels)


def lead_field(head: HeadModel, labels: Sequence[str], path: Path | None = None) -> Floats:
    """Shaped (electrodes, sources)."""
    if not head.node_labels or path is not None:
        return head.lead_field_at(electrode_positions(head, labels, path))
    absent = [label for label in labels if plain_label(label) not in head.node_labels]
    if absent:
        raise BciStreamError(
            f"The head {head.name} was computed for the electrodes {listing(head.node_labels)}, and not for "
            f"{listing(absent)}. Leave those out with input.exclude, or compute the forward solution with them."
        )
    return head.field[[head.node_labels.index(plain_label(label)) for label in labels]].astype(np.float64)


def flat_positions(head: HeadModel, electrodes_m: Floats) -> Floats:
    """Points on a head's scalp, on the flat map of `scalp_positions`."""
    labels = standard_labels()
    if head.fiducials_m is not None:
        electrodes_m = match_fiducials(electrodes_m, head.fiducials_m, template_fiducials())
    standard_m = template_positions(labels)
    centre = template_fiducials().mean(axis=0) + np.array([0, -0.02, 0.04])
    weights = CubicInterpolation(unit(standard_m - centre)).weights(unit(electrodes_m - centre))
    return flatten(weights @ sphere_positions(labels))


def match_fiducials(points: Floats, fiducials: Floats, target: Floats) -> Floats:
    """Move points rigidly, with the one scale that gives the fiducials the target's preauricular distance."""
    if np.array_equal(fiducials, target):
        return points
    (origin, axes, width), (target_origin, target_axes, target_width) = _frame(fiducials), _frame(target)
    return (points - origin) @ axes.T @ target_axes * (target_width / width) + target_origin


def _frame(fiducials: Floats) -> tuple[Floats, Floats, float]:
    nasion, left, right = fiducials
    origin, across = (left + right) / 2, unit(right - left)
    up = unit(np.cross(across, nasion - origin))
    return origin, np.array([across, np.cross(up, across), up]), float(np.linalg.norm(right - left))


def _register(file: "ElectrodeFile", path: Path, standard: Placement, fiducials_m: Floats) -> Placement:
    placed: dict[str, tuple[str, Floats]] = {}
    for label, position in zip(file.labels, file.positions, strict=True):
        if np.isfinite(position).all():
            earlier, first = placed.setdefault(plain_label(label), (label, position))
            if earlier == label and not np.array_equal(first, position):  # T3 beside T7 is only a second name
                raise BciStreamError(f"{path} gives two positions for {label!r}. Keep one of them.")
    if not placed:
        raise BciStreamError(f"{path} has labels but no positions. Export it with coordinates, or leave it out.")
    names, points = tuple(placed), np.array([position for _, position in placed.values()])
    shared = _standard_names(names)
    own = points[[names.index(name) for name in shared]]
    radii = np.linalg.norm(points, axis=1)
    turn = _quarter_turn(own, shared) if not file.ideal and np.ptp(radii) < 0.01 * radii.max() else None
    if turn is not None:
        points, own = points @ turn, own @ turn
    if file.ideal or turn is not None:
        return Placement("angles", names, _lay_over(points, own, shared, standard), standard.scalp, str(path))
    if file.fiducials is not None:
        return _by_fiducials(names, points, file.fiducials, fiducials_m, replace(standard, origin=str(path)))
    spread = np.linalg.svd(own - own.mean(axis=0), compute_uv=False) if len(shared) >= 4 else np.zeros(3)
    if spread[2] <= 0.02 * spread[0]:
        raise BciStreamError(
            f"{path} cannot be registered: it has no fiducials, and too few 10-05 names spread over the head "
            f"({listing(shared)}). Add lines for NAS, LPA and RPA in the same coordinates."
        )
    return Placement(
        "names", names, _match_points(points, own, standard.positions_of(shared)), standard.scalp, str(path)
    )


def _by_fiducials(names: tuple[str, ...], points: Floats, own: Floats, target_m: Floats, base: Placement) -> Placement:
    sides = np.linalg.norm(own - np.roll(own, 1, axis=0), axis=1)
    if not (np.isfinite(sides).all() and 0 < sides.max() < 1.8 * sides.min()):
        raise BciStreamError(
            f"The fiducials of {base.origin} are {listing(f'{side:.3g}' for side in sides)} apart, which fits no "
            "head. Expected the nasion and both preauricular points. Measure them again, or remove them."
        )
    moved_m = match_fiducials(np.vstack([own, points]), own, target_m)
    origin, axes, _ = _frame(target_m)
    if np.median((moved_m[3:] - origin) @ axes[2]) < 0:
        raise BciStreamError(f"Most electrodes of {base.origin} lie below its fiducials, not above them. {_ADVICE}")

    def scaled(scale: float) -> Placement:
        fitted_m = origin + scale * (moved_m - origin)
        errors_m = np.linalg.norm(fitted_m[:3] - target_m, axis=1)
        return Placement("fiducials", names, fitted_m[3:], base.scalp, base.origin, errors_m, scale)

    def gap_m(placement: Placement) -> float:
        return float(np.median(placement.gaps_m(names[:: 1 + len(names) // 48])))

    paper = scaled(1.0)
    # Some systems mark the ears well off the preauricular points, and then their distance is a poor measure of size.
    return paper if gap_m(paper) <= _DOUBTFUL_GAP_M else min(map(scaled, _RESCALES), key=gap_m)


def _standard_names(names: Sequence[str]) -> list[str]:
    """None, if names such as C3 are only numbers on a connector, as in BioSemi's banks."""
    return [] if are_numbered(names) else [name for name in names if canonical_label(name)]


def _quarter_turn(own: Floats, shared: Sequence[str]) -> Floats | None:
    """For points on a perfect sphere with z up: the turn about z that brings the nose to +y, if the names show one."""
    if len(shared) < 8:
        return None
    turns = [np.linalg.matrix_power(np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]), count) for count in range(4)]
    agreement = [(unit(own) @ turn * sphere_positions(shared)).sum(axis=1).mean() for turn in turns]
    return turns[int(np.argmax(agreement))] if max(agreement) > 0.9 else None


def _match_points(points: Floats, own: Floats, target: Floats) -> Floats:
    """The rotation, shift and scale that bring `own` nearest to `target` (Umeyama), applied to the points."""
    centred = own - own.mean(axis=0)
    left, sizes, right = np.linalg.svd(centred.T @ (target - target.mean(axis=0)))
    signs = np.array([1, 1, np.sign(np.linalg.det(left @ right))])
    matrix = left * signs @ right * (sizes @ signs / (centred**2).sum())
    return np.asarray((points - own.mean(axis=0)) @ matrix + target.mean(axis=0))


def _lay_over(directions: Floats, own: Floats, shared: Sequence[str], standard: Placement) -> Floats:
    """Cap makers put T7 at 90 degrees from the vertex, but the file's own 10-05 names overrule that."""

    def from_vertex(vectors: Floats) -> Floats:
        return np.asarray(np.arctan2(np.hypot(vectors[:, 0], vectors[:, 1]), vectors[:, 2]))

    theirs, ours = from_vertex(own), from_vertex(sphere_positions(shared))
    off_centre = theirs > 0.3
    stretch = np.median(ours[off_centre] / theirs[off_centre]) if off_centre.sum() >= 4 else T7_ANGLE / (np.pi / 2)
    polar, around = from_vertex(directions) * stretch, np.arctan2(directions[:, 1], directions[:, 0])
    laid = np.stack([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], axis=1)
    # The lowest rows share one place on the sphere with other names, and an interpolation needs distinct nodes.
    nodes, first = np.unique(sphere_positions(standard.names).round(3), axis=0, return_index=True)
    return CubicInterpolation(nodes).weights(laid) @ standard.positions_of(standard.names)[first]


def _check(placement: Placement, standard: Placement) -> None:
    gaps_m = placement.gaps_m(placement.names)
    gap_m = float(np.median(gaps_m))
    shared = _standard_names(placement.names)
    offsets_m = np.linalg.norm(placement.positions_of(shared) - standard.positions_of(shared), axis=1)
    if gap_m > _ABSURD_GAP_M:
        raise BciStreamError(
            f"After registration the electrodes of {placement.origin} lie a median of {gap_m * 1000:.0f} mm from the "
            f"scalp; expected under {_DOUBTFUL_GAP_M * 1000:.0f} mm. {_ADVICE}"
        )
    if len(shared) >= 8 and 2 * len(shared) > len(placement.names) and np.median(offsets_m) > _MISPLACED_M:
        raise BciStreamError(
            f"The electrodes of {placement.origin} lie a median of {np.median(offsets_m) * 1000:.0f} mm from where "
            f"their names belong; expected under {_MISPLACED_M * 1000:.0f} mm. {_ADVICE}"
        )
    if gap_m > _DOUBTFUL_GAP_M:
        logger.warning(
            "The electrodes of %s lie a median of %.0f mm from the scalp. %s", placement.origin, gap_m * 1000, _ADVICE
        )
    stray = [name for name, gap in zip(placement.names, gaps_m, strict=True) if gap > _MISPLACED_M]
    if stray:
        logger.warning(
            "In %s, %s lie over %.0f mm from the scalp. Measure them again, or leave them out with input.exclude.",
            placement.origin, listing(stray), _MISPLACED_M * 1000,
        )  # fmt: skip
    misplaced = [name for name, offset_m in zip(shared, offsets_m, strict=True) if offset_m > _MISPLACED_M]
    if misplaced and 2 * len(shared) > len(placement.names):
        logger.warning(
            "In %s, %s lie over %.0f mm from their standard places. Check that they were measured in the right order.",
            placement.origin, listing(misplaced), _MISPLACED_M * 1000,
        )  # fmt: skip
