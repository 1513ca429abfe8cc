"""A filter design in numbers, for the terminal, JSON and the report."""

from typing import Literal, TypedDict

import numpy as np

from bci_stream.filters.design import FilterDesign
from bci_stream.filters.resolution import cross_talk
from bci_stream.messages import SpatialFilter


class Registration(TypedDict):
    method: Literal["standard", "fiducials", "names", "angles", "forward"]
    fiducial_errors_mm: list[float] | None  # nasion, left, right
    mean_scalp_distance_mm: float
    largest_scalp_distance_mm: float


class Output(TypedDict):
    name: str
    strongest_channels: list[str]
    dipoles: int | None
    centre_mm: list[float] | None
    cross_talk_from: str | None  # the other region that this one hears best
    cross_talk: float | None  # as a multiple of how well it hears itself


class Description(TypedDict):
    kind: str
    channels: list[str]
    head: str | None
    dipoles: int | None
    regularization: float | None
    registration: Registration | None
    outputs: list[Output]


def describe(design: FilterDesign, built: SpatialFilter) -> Description:
    outputs = [
        Output(
            name=name,
            strongest_channels=[built.columns[i] for i in np.argsort(-np.abs(row), kind="stable")[:3] if row[i]],
            dipoles=None,
            centre_mm=None if built.centres_m is None else (built.centres_m[index] * 1000).round(1).tolist(),
            cross_talk_from=None,
            cross_talk=None,
        )
        for index, (name, row) in enumerate(zip(built.rows, built.matrix, strict=True))
    ]
    description = Description(
        kind=design.settings.kind,
        channels=list(built.columns),
        head=None,
        dipoles=None,
        regularization=None,
        registration=None,
        outputs=outputs,
    )
    if design.settings.kind != "g_roi":
        return description
    heard = cross_talk(built.matrix, design.lead_field(built.columns), design.regions)
    for index, (output, row) in enumerate(zip(outputs, heard, strict=True)):
        output["dipoles"] = len(design.regions[output["name"]])
        other = next((i for i in np.argsort(-row) if i != index), None)
        if other is not None and row[index] > 0:
            output["cross_talk_from"], output["cross_talk"] = (
                built.rows[other],
                round(float(row[other] / row[index]), 2),
            )
    placement = design.placement
    gaps_mm, errors_m = placement.gaps_m(built.columns) * 1000, placement.fiducial_errors_m
    description["head"], description["dipoles"] = design.head.name, len(design.head.sources_m)
    description["regularization"] = float(design.settings.regularization)
    description["registration"] = Registration(
        method=placement.method,
        fiducial_errors_mm=None if errors_m is None else (errors_m * 1000).round(1).tolist(),
        mean_scalp_distance_mm=round(float(gaps_mm.mean()), 1),
        largest_scalp_distance_mm=round(float(gaps_mm.max()), 1),
    )
    return description


def headline(description: Description) -> str:
    channels, outputs = len(description["channels"]), len(description["outputs"])
    if description["kind"] != "g_roi":
        return f"Filter {description['kind']}: {channels} channels to {outputs} outputs."
    return (
        f"G_ROI: {channels} electrodes to {outputs} regions. Head: {description['head']}, {description['dipoles']} "
        f"dipoles. Regularization: {description['regularization']:g}."
    )


def output_table(description: Description) -> tuple[tuple[str, ...], list[tuple[object, ...]]]:
    """Headings and rows."""
    outputs = description["outputs"]
    if description["kind"] != "g_roi":
        return ("Output", "Strongest channels"), [(o["name"], " ".join(o["strongest_channels"])) for o in outputs]
    return ("Region", "Dipoles", "Centre (mm)", "Strongest electrodes", "Most cross-talk from"), [
        (
            output["name"],
            output["dipoles"],
            ", ".join(str(round(value)) for value in output["centre_mm"] or ()),
            " ".join(output["strongest_channels"]),
            f"{output['cross_talk_from']} ({output['cross_talk']:.2f})" if output["cross_talk_from"] else "",
        )
        for output in outputs
    ]
