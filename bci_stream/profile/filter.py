"""The settings of the spatial filter."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, InstanceOf, PlainSerializer, PositiveFloat, model_validator
from pydantic.json_schema import SkipJsonSchema

from bci_stream.profile.held import HeldMatrix
from bci_stream.profile.section import Section

_Held = SkipJsonSchema[Annotated[InstanceOf[HeldMatrix], PlainSerializer(str, when_used="json")]]


class FilterSettings(Section):
    kind: Literal["g_roi", "matrix", "common_average", "large_laplacian", "small_laplacian", "none"] = "g_roi"
    """The spatial filter."""
    matrix: Path | _Held | None = None
    """The NPZ or CSV file that the kind `matrix` applies."""
    head: Literal["template", "sphere"] | Path = Field(default="template", union_mode="left_to_right")
    """The head model of G_ROI: `template`, `sphere` or a file made by `bci-stream head`."""
    electrodes: Path | None = None
    """A file of measured electrode positions, in place of the standard ones."""
    regions: Path | None = None
    """A file made by `bci-stream map regions`, in place of the anatomical regions."""
    regularization: PositiveFloat | Literal["l-curve", "gcv"] = 0.1
    """Lambda as a share of the mean of diag(A W A'), or the method that chooses it from data."""
    regularization_data: Path | None = None
    """The EEG file from which `l-curve` and `gcv` choose. `replay` falls back on the file that it replays."""

    @model_validator(mode="after")
    def _matrix_goes_with_its_kind(self) -> Self:
        if (self.kind == "matrix") != (self.matrix is not None):
            raise ValueError('kind = "matrix" and matrix = "FILE" go together. Set both or neither')
        return self
