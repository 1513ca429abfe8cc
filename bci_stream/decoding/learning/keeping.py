"""Starting a learner from a profile, and writing a profile from what it has learnt."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from bci_stream.decoding.beamformer import region_fields
from bci_stream.decoding.learning.knowledge import Knowledge, blank_knowledge, read_knowledge
from bci_stream.decoding.learning.learner import Learner
from bci_stream.decoding.population import Population, load_population, uncovered_hand
from bci_stream.filters.design import FilterDesign
from bci_stream.filters.matrix_file import open_matrix_archive, save_matrix
from bci_stream.messages import AxisWeights, SpatialFilter
from bci_stream.profile.filter import FilterSettings
from bci_stream.profile.input import FITTED_DROP_DEAD_AFTER_S
from bci_stream.profile.settings import Profile
from bci_stream.profile.toml import save_profile


def stored_knowledge(profile: Profile) -> Knowledge | None:
    path = profile.filter.matrix
    return read_knowledge(open_matrix_archive(path)) if path and path.suffix.lower() == ".npz" else None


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


def save_fitted(
    profile: Profile, spatial: SpatialFilter, knowledge: Knowledge | None, path: Path, heading: str = "",
    backup: bool = True,
) -> Profile:  # fmt: skip
    """Write the matrix, and then the profile that names it, so that a kill at any moment leaves a pair that fits."""
    # Named by its content, so that no earlier profile, or copy of one, ever meets another's matrix.
    content = repr((spatial.rows, spatial.columns, knowledge and knowledge.trials)).encode() + spatial.matrix.tobytes()
    content += knowledge.mean.tobytes() if knowledge else b""
    matrix_path = path.with_suffix(f".matrix-{hashlib.sha256(content).hexdigest()[:8]}.npz")
    save_matrix(spatial, matrix_path, knowledge.arrays() if knowledge else None)
    drop_after_s = profile.input.drop_dead_after_s or FITTED_DROP_DEAD_AFTER_S
    changes = {
        "filter": FilterSettings(kind="matrix", matrix=matrix_path),
        "input": profile.input.model_copy(update={"drop_dead_after_s": drop_after_s}),
    }
    profile = profile.model_copy(update=changes)
    save_profile(profile, path, heading, backup)
    return profile
