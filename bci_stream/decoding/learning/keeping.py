"""Starting a learner from a profile, and writing a profile from what it has learnt."""

from collections.abc import Sequence
from pathlib import Path

from bci_stream.decoding.beamformer import region_fields
from bci_stream.decoding.learning.knowledge import Knowledge, blank_knowledge, read_knowledge
from bci_stream.decoding.learning.learner import Learner
from bci_stream.decoding.population import Population, load_population, uncovered_hand
from bci_stream.filters.design import FilterDesign
from bci_stream.filters.imputing import FittedFilter
from bci_stream.filters.matrix_file import hold_matrix, open_matrix_archive
from bci_stream.messages import AxisWeights
from bci_stream.profile.filter import FilterSettings
from bci_stream.profile.input import FITTED_DROP_DEAD_AFTER_S
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import save_profile


def stored_knowledge(profile: Profile) -> Knowledge | None:
    matrix = profile.filter.matrix
    if matrix is None or (isinstance(matrix, Path) and matrix.suffix.lower() != ".npz"):
        return None
    return read_knowledge(open_matrix_archive(matrix))


def open_learner(
    profile: Profile, labels: Sequence[str], rate_hz: float, population: Population | None = None,
    is_new: bool = False,
) -> Learner:  # fmt: skip
    """With what the profile's matrix file holds, or else knowing only other people."""
    knowledge = None if is_new else stored_knowledge(profile)
    population = population or load_population()
    if knowledge is None:
        positions = FilterDesign(profile.filter).positions(labels)
        has_regions = profile.filter.kind == "g_roi" or None not in positions
        settings = profile.filter.model_copy(update={"kind": "g_roi", "matrix": None})
        regions = region_fields(settings, labels) if has_regions else None
        is_known = regions is not None and population.for_regions(regions.regions) is not None
        knowledge = blank_knowledge(labels, positions, regions, is_known and not uncovered_hand(positions))
    applicable = population.for_regions(knowledge.regions) if knowledge.uses_population else None
    return Learner(knowledge, applicable, profile, rate_hz)


def with_decoder(profile: Profile, axes: tuple[AxisWeights | None, AxisWeights | None]) -> Profile:
    control = profile.control
    changes = {"log": True, "x": control.x.with_weights(axes[0]), "y": control.y.with_weights(axes[1])}
    return profile.model_copy(update={"control": control.model_copy(update=changes)})


def with_matrix(profile: Profile, spatial: FittedFilter, knowledge: Knowledge | None, origin: str = "") -> Profile:
    """The profile with this matrix and knowledge, in memory."""
    held = hold_matrix(spatial, knowledge.arrays() if knowledge else {}, origin)
    drop_after_s = profile.input.drop_dead_after_s or FITTED_DROP_DEAD_AFTER_S
    changes = {
        "filter": FilterSettings(kind="matrix", matrix=held),
        "input": profile.input.model_copy(update={"drop_dead_after_s": drop_after_s}),
    }
    return profile.model_copy(update=changes)


def save_fitted(
    profile: Profile, spatial: FittedFilter, knowledge: Knowledge | None, path: Path, heading: str = "",
    backup: bool = True,
) -> Profile:  # fmt: skip
    """Write the matrix, and the profile that names it."""
    return save_profile(with_matrix(profile, spatial, knowledge), path, heading, backup)
