"""From a profile's filter settings and the day's channels to one matrix."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import Final

import numpy as np

from bci_stream.electrodes.caps import are_numbered
from bci_stream.electrodes.labels import canonical_label, plain_label
from bci_stream.electrodes.standard import flatten, scalp_positions, sphere_positions
from bci_stream.errors import BciStreamError, counted, listing
from bci_stream.filters.imputing import FittedFilter, imputer
from bci_stream.filters.inverse import DEFAULT_REGULARIZATION, Inverse
from bci_stream.filters.scalp import LARGE_STEP, SMALL_STEP, common_average, laplacian
from bci_stream.head.catalogue import load_head
from bci_stream.head.geometry import distances
from bci_stream.head.model import HeadModel
from bci_stream.head.registration import Placement, flat_positions, lead_field, place_electrodes
from bci_stream.messages import Floats, Indices, SpatialFilter
from bci_stream.profile.filter import FilterSettings
from bci_stream.protocol import Pair

MIN_INVERSE_ELECTRODES: Final = 12  # for a map of the cortex
NEAREST_BELOW: Final = 6  # with fewer electrodes an inverse mixes up the hemispheres, and can steer the wrong way
_OVER_THE_AREA_M: Final = 0.06  # C3 is 33 mm from the centre of the hand area
_SPARSE_BELOW: Final = 19
_LEAST_CHANNELS: Final = {"none": 1, "common_average": 2, "small_laplacian": 3, "large_laplacian": 3}

logger = logging.getLogger(__name__)


class FilterDesign:
    """Files are read when they are first needed, and kept, so building again for fewer channels is quick."""

    def __init__(self, settings: FilterSettings) -> None:
        self.settings = settings
        self._fields: dict[str, Floats] = {}
        self._flat: dict[str, Floats] = {}
        self._warned: set[str] = set()
        self.learnt: FittedFilter | None = None  # takes the place of the settings' own filter

    @cached_property
    def head(self) -> HeadModel:
        return load_head(self.settings.head)

    @cached_property
    def placement(self) -> Placement:
        placement = place_electrodes(self.head, self.settings.electrodes)
        if self.settings.electrodes is not None:
            logger.info("%s", placement.summary())
        return placement

    @cached_property
    def regions(self) -> dict[str, Indices]:
        """The sources of each row of G_ROI."""
        if self.settings.regions is not None:
            from bci_stream.head.region_file import load_regions, region_members

            return region_members(load_regions(self.settings.regions), self.head)
        if not self.head.regions:
            raise BciStreamError(
                f"The head {self.head.name} has no regions. Give a regions file (filter.regions), or build the head "
                "again with --anatomy or --region."
            )
        return self.head.regions

    @cached_property
    def _fixed(self) -> SpatialFilter | None:
        if self.settings.matrix is None:
            return None
        from bci_stream.filters.matrix_file import load_matrix

        return load_matrix(self.settings.matrix)

    @property
    def required(self) -> tuple[str, ...]:
        """The channels that a fixed matrix cannot do without."""
        return self._fixed.columns if self._fixed and not isinstance(self._fixed, FittedFilter) else ()

    def read_files(self) -> None:
        """Read them now, so that a mistake in one is named before the stream is waited for."""
        if not self._fixed and self.settings.kind == "g_roi":
            _ = self.placement, self.regions

    def channel_name(self, label: str) -> str | None:
        """The name under which the filter knows a source's label, if it does."""
        if self._fixed:
            name = plain_label(label)
            if name in self._fixed.columns:
                return name
            return next((column for column in self._fixed.columns if column.lower() == name.lower()), None)
        if self.settings.electrodes is None and (self.settings.kind != "g_roi" or self.settings.head == "template"):
            return canonical_label(label)
        return self.placement.name_of(label)

    def build(self, labels: Sequence[str]) -> SpatialFilter:
        """The filter, with one column for each label in the order given."""
        columns, kind = tuple(labels), self.settings.kind
        names = [self.channel_name(label) or label for label in columns]
        repeated = sorted({name for name in names if names.count(name) > 1})
        if repeated:
            raise BciStreamError(f"More than one channel is {listing(repeated)}. Give each electrode once.")
        if fixed := self.learnt or self._fixed:
            return self._reorder(fixed, names, columns)
        if kind == "g_roi":
            return self._g_roi(columns)
        if len(columns) < _LEAST_CHANNELS[kind]:
            raise BciStreamError(
                f"The filter {kind} needs at least {_LEAST_CHANNELS[kind]} channels, and there are {len(columns)} "
                f"({listing(columns)}). Add channels, or use --set filter.kind=none."
            )
        if kind == "common_average" and len(columns) == 2:
            self._warn_once(
                f"A common average would make {columns[0]} and {columns[1]} mirror images, with the same spectrum. "
                "They are used as they are, as with filter.kind=none."
            )
            matrix = np.eye(2)
        elif kind in ("none", "common_average"):
            matrix = np.eye(len(columns)) if kind == "none" else common_average(len(columns))
        else:
            matrix = laplacian(self.flat_positions(columns), SMALL_STEP if kind == "small_laplacian" else LARGE_STEP)
        return SpatialFilter(matrix, columns, columns)

    def choose_regularization(self, labels: Sequence[str], covariance: Floats) -> float:
        """The setting if it is a number, or else what its method makes of the channels' covariance."""
        method = self.settings.regularization
        if not isinstance(method, str):
            return method
        if len(labels) < NEAREST_BELOW:
            return DEFAULT_REGULARIZATION  # there is no inverse to regularize
        inverse = Inverse(self.lead_field(labels))
        varying = np.trace(covariance) - covariance.sum() / len(labels) if np.isfinite(covariance).all() else 0.0
        if varying <= 0 or varying <= 1e-12 * np.trace(covariance):
            chosen, cause = None, "The data hold no signal from which to choose"
        elif method == "l-curve":
            chosen, cause = inverse.l_curve(covariance), "The L-curve has no corner"
        else:
            chosen, cause = inverse.cross_validated(covariance), "Generalised cross-validation has no minimum"
        if chosen is None:
            logger.warning("%s, so the regularization is the default, %g.", cause, DEFAULT_REGULARIZATION)
            return DEFAULT_REGULARIZATION
        return float(f"{chosen:.3g}")  # so that the number shown gives the same matrix again

    def lead_field(self, labels: Sequence[str]) -> Floats:
        """Shaped (electrodes, sources), against an arbitrary reference."""
        new = [label for label in labels if label not in self._fields]
        if new:
            positions_m = self.placement.fitted_of(new)
            field = lead_field(self.head, new) if self.head.node_labels else self.head.lead_field_at(positions_m)
            self._fields.update(zip(new, field, strict=True))
        return np.array([self._fields[label] for label in labels])

    def positions(self, labels: Sequence[str]) -> list[Pair | None]:
        """On the flat map: the standard place where the name has one, else the measured one, else None."""
        places = scalp_positions(labels)
        if self.settings.electrodes is None:
            return places
        if are_numbered(self.placement.names):  # its C3 is a connector
            places = [None] * len(labels)
        own = [
            label for label, place in zip(labels, places, strict=True) if not place and self.placement.name_of(label)
        ]
        measured = {
            label: (x, y) for label, (x, y) in zip(own, self.flat_positions(own).round(4).tolist(), strict=True)
        }
        return [place or measured.get(label) for label, place in zip(labels, places, strict=True)]

    def flat_positions(self, labels: Sequence[str]) -> Floats:
        """Shaped (electrodes, 2), on the flat map of `scalp_positions`."""
        if self.settings.electrodes is None and all(map(canonical_label, labels)):
            return flatten(sphere_positions(labels))
        new = [label for label in labels if label not in self._flat]
        if new:
            self._flat.update(zip(new, flat_positions(self.head, self.placement.positions_of(new)), strict=True))
        return np.array([self._flat[label] for label in labels])

    def _g_roi(self, columns: tuple[str, ...]) -> SpatialFilter:
        regularization = self.settings.regularization
        if isinstance(regularization, str):
            raise BciStreamError(
                f'filter.regularization = "{regularization}" chooses from data, and there are none. Name an EEG file '
                f"in filter.regularization_data, or give a number such as {DEFAULT_REGULARIZATION}."
            )
        centres_m = np.array([self.head.sources_m[members].mean(axis=0) for members in self.regions.values()])
        if len(columns) < MIN_INVERSE_ELECTRODES:
            matrix = self._small_cap(columns, centres_m, regularization)
        else:
            matrix = Inverse(self.lead_field(columns)).region_matrix(self.regions.values(), regularization)
            if len(columns) < _SPARSE_BELOW:
                self._warn_once(
                    f"With fewer than {_SPARSE_BELOW} electrodes, G_ROI can hardly tell neighbouring regions apart. A "
                    "scalp filter (--profile free-scalp) may do as well."
                )
        return SpatialFilter(np.ascontiguousarray(matrix), tuple(self.regions), columns, centres_m)

    def _small_cap(self, columns: tuple[str, ...], centres_m: Floats, regularization: float) -> Floats:
        """The same rows as for a full cap, so that every profile works, with a warning of what they are worth."""
        apart_m = distances(centres_m, self.placement.positions_of(columns))
        nearest = dict(zip(self.regions, apart_m.argmin(axis=1), strict=True))
        hands = [name for name in ("hand_motor_left", "hand_motor_right") if name in nearest]
        if len(columns) < NEAREST_BELOW:
            matrix = np.eye(len(columns))[list(nearest.values())]
            examples = "".join(f", {columns[nearest[name]]} for {name}" for name in hands)
            finding = f"there is no inverse: each region is its nearest electrode{examples}"
        else:
            matrix = Inverse(self.lead_field(columns)).region_matrix(self.regions.values(), regularization)
            finding = "G_ROI's regions are broad mixtures: good for steering, but not for saying where activity lies"
        self._warn_once(f"With only {counted(len(columns), 'electrode')}, {finding}.")
        gaps_m = dict(zip(self.regions, apart_m.min(axis=1), strict=True))
        if bare := [name for name in hands if gaps_m[name] > _OVER_THE_AREA_M]:
            self._warn_once(
                f"No electrode lies over {' or '.join(bare)}, so imagined movement may hardly show. If the cap allows "
                "it, put electrodes at C3 and C4."
            )
        return matrix

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            logger.warning("%s", text)

    def _reorder(self, fixed: SpatialFilter, names: Sequence[str], columns: tuple[str, ...]) -> SpatialFilter:
        present = np.isin(fixed.columns, names)
        weights, absent = fixed.matrix, [name for name in fixed.columns if name not in names]
        if absent and not isinstance(fixed, FittedFilter):
            raise BciStreamError(
                f"The matrix {self.settings.matrix} needs {listing(absent)}. A fixed matrix cannot be rebuilt: "
                "restore the channel, or calibrate or export the matrix again without it."
            )
        if absent and isinstance(fixed, FittedFilter):
            if 2 * len(absent) > len(present):
                raise BciStreamError(
                    f"The decoder was fitted on {len(present)} electrodes, and over half are missing: "
                    f"{listing(absent)}. Check that it is this cap's profile, or calibrate again."
                )
            if fixed is self._fixed:
                self._warn_once(f"The decoder lacks {listing(absent)}, and estimates what is missing from the others.")
            weights = weights @ imputer(fixed.covariance, present)
        matrix = np.zeros((len(fixed.rows), len(columns)))
        matrix[:, [names.index(name) for name in fixed.columns if name in names]] = weights
        return SpatialFilter(matrix, fixed.rows, columns, fixed.centres_m)
