"""From a profile's filter settings and the day's channels to one matrix."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import Final

import numpy as np

from bci_stream.electrodes.labels import canonical_label, plain_label
from bci_stream.electrodes.standard import flatten, sphere_positions
from bci_stream.errors import BciStreamError, listing
from bci_stream.filters.inverse import DEFAULT_REGULARIZATION, Inverse
from bci_stream.filters.scalp import LARGE_STEP, SMALL_STEP, common_average, laplacian
from bci_stream.head.catalogue import load_head
from bci_stream.head.model import HeadModel
from bci_stream.head.registration import Placement, flat_positions, lead_field, place_electrodes
from bci_stream.messages import Floats, Indices, SpatialFilter
from bci_stream.profile.filter import FilterSettings

MIN_INVERSE_ELECTRODES: Final = 12
_SPARSE_BELOW: Final = 19
_LEAST_CHANNELS: Final = {"none": 1, "common_average": 2, "small_laplacian": 3, "large_laplacian": 3}

logger = logging.getLogger(__name__)


class FilterDesign:
    """Files are read when they are first needed, and kept, so building again for fewer channels is quick."""

    def __init__(self, settings: FilterSettings) -> None:
        self.settings = settings
        self._fields: dict[str, Floats] = {}
        self._flat: dict[str, Floats] = {}
        self._warned_sparse = False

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
        return self._fixed.columns if self._fixed else ()

    def read_files(self) -> None:
        """Read them now, so that a mistake in one is named before the stream is waited for."""
        if not self.required and self.settings.kind == "g_roi":
            _ = self.placement, self.regions

    def channel_name(self, label: str) -> str | None:
        """The name under which the filter knows a source's label, if it does."""
        if self._fixed:
            name = plain_label(label)
            if name in self.required:
                return name
            return next((column for column in self.required if column.lower() == name.lower()), None)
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
        if self._fixed:
            return self._reorder(self._fixed, names, columns)
        if kind == "g_roi":
            return self._g_roi(columns)
        if len(columns) < _LEAST_CHANNELS[kind]:
            raise BciStreamError(
                f"The filter {kind} needs at least {_LEAST_CHANNELS[kind]} channels, and there are {len(columns)} "
                f"({listing(columns)}). Add channels, or use --set filter.kind=none."
            )
        if kind in ("none", "common_average"):
            matrix = np.eye(len(columns)) if kind == "none" else common_average(len(columns))
        else:
            matrix = laplacian(self.flat_positions(columns), SMALL_STEP if kind == "small_laplacian" else LARGE_STEP)
        return SpatialFilter(matrix, columns, columns)

    def choose_regularization(self, labels: Sequence[str], covariance: Floats) -> float:
        """The setting if it is a number, or else what its method makes of the channels' covariance."""
        method = self.settings.regularization
        if not isinstance(method, str):
            return method
        inverse = self._inverse(labels)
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

    def flat_positions(self, labels: Sequence[str]) -> Floats:
        """Shaped (electrodes, 2), on the flat map of `scalp_positions`."""
        if self.settings.electrodes is None and all(map(canonical_label, labels)):
            return flatten(sphere_positions(labels))
        new = [label for label in labels if label not in self._flat]
        if new:
            self._flat.update(zip(new, flat_positions(self.head, self.placement.positions_of(new)), strict=True))
        return np.array([self._flat[label] for label in labels])

    def _inverse(self, labels: Sequence[str]) -> Inverse:
        if len(labels) < MIN_INVERSE_ELECTRODES:
            raise BciStreamError(
                f"G_ROI needs at least {MIN_INVERSE_ELECTRODES} electrodes for a meaningful inverse, and there are "
                f"only {len(labels)} ({listing(labels)}). Use a scalp filter: --profile free-scalp works from C3 and "
                "C4, or set filter.kind to common_average, large_laplacian, small_laplacian or none in a profile "
                "whose features name electrodes."
            )
        if len(labels) < _SPARSE_BELOW and not self._warned_sparse:
            self._warned_sparse = True
            logger.warning(
                "With only %d electrodes, G_ROI can hardly tell neighbouring regions apart. A scalp filter "
                "(--profile free-scalp) may do as well.", len(labels),
            )  # fmt: skip
        return Inverse(self.lead_field(labels))

    def _g_roi(self, columns: tuple[str, ...]) -> SpatialFilter:
        inverse, regularization = self._inverse(columns), self.settings.regularization
        if isinstance(regularization, str):
            raise BciStreamError(
                f'filter.regularization = "{regularization}" chooses from data, and there are none. Name an EEG file '
                f"in filter.regularization_data, or give a number such as {DEFAULT_REGULARIZATION}."
            )
        centres_m = np.array([self.head.sources_m[members].mean(axis=0) for members in self.regions.values()])
        matrix = inverse.region_matrix(self.regions.values(), regularization)
        return SpatialFilter(np.ascontiguousarray(matrix), tuple(self.regions), columns, centres_m)

    def _reorder(self, fixed: SpatialFilter, names: Sequence[str], columns: tuple[str, ...]) -> SpatialFilter:
        absent = [name for name in fixed.columns if name not in names]
        if absent:
            raise BciStreamError(
                f"The matrix {self.settings.matrix} needs {listing(absent)}. A fixed matrix cannot be rebuilt: "
                "restore the channel, or calibrate or export the matrix again without it."
            )
        matrix = np.zeros((len(fixed.rows), len(columns)))
        matrix[:, [names.index(name) for name in fixed.columns]] = fixed.matrix
        return SpatialFilter(matrix, fixed.rows, columns, fixed.centres_m)
