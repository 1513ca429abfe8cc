"""A matrix that a profile carries in memory, until the profile is saved."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.storage.archive import write_archive


class HeldMatrix:
    """The arrays that its file would hold. `digest` stands for them, and `origin` heads the profile once it is saved.

    It is no dataclass, so that pydantic passes it through `model_dump` whole.
    """

    def __init__(self, arrays: Mapping[str, Any], version: int, digest: str, origin: str = "") -> None:
        self.arrays = {name: np.array(array) for name, array in arrays.items()}  # a learner goes on changing its own
        self.version, self.digest, self.origin = version, digest, origin

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HeldMatrix) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<unsaved matrix {self.digest}>"

    def save_beside(self, profile: Path) -> Path:
        """Named by its content, so that no earlier profile, or copy of one, ever meets another's matrix."""
        path = profile.with_suffix(f".matrix-{self.digest}.npz")
        write_archive(path, "matrix", self.version, self.arrays, compressed=False)  # it is written after every trial
        return path
