"""The sentences and tables that both the terminal and the reports make from a result's document."""

from collections.abc import Sequence
from typing import Any

Document = dict[str, Any]
Table = tuple[Sequence[str], list[list[str]]]

BAND_NAMES = {"delta": "Delta", "theta": "Theta", "alpha": "Alpha", "beta1": "Beta 1", "beta2": "Beta 2"}
_CULPRITS = {"muscle": "muscle", "eyes": "the eyes", "artifacts": "artifacts"}
MEASURE_NAMES = {"relative_power": "Relative power", "amplitude_uv": "Amplitude"}


def millimetres(position_m: Sequence[float]) -> str:
    return ", ".join(str(round(1000 * value)) for value in position_m)


def mni(place: Document) -> str:
    return ", ".join(str(round(value)) for value in place["mni_mm"])


def number(value: float | None, form: str = ".3g") -> str:
    if value is None:
        return "–"
    if value == 0:
        return "0"
    return f"{value:.0f}" if form == ".3g" and 999 < abs(value) < 1e7 else format(value, form)


def dipole_verdict(document: Document) -> tuple[str, str]:
    fitted = document["samples"] - document["samples_without_signal"]
    like = min(document["simulated"], key=lambda row: abs(row["mean_dipolarity"] - document["mean_dipolarity"]))
    return (
        f"Mean dipolarity {document['mean_dipolarity']:.2%} over {fitted} samples.",
        f"{document['share_above_0_95']:.0%} of them reach 95%. With these electrodes, simulated dipoles at "
        f"{like['mean_dipolarity']:.1%} are misplaced by a median of {like['median_error_mm']:.1f} mm."
        + (" One dipole explains most samples poorly." if document["share_above_0_95"] < 0.5 else ""),
    )


def peak_table(document: Document) -> Table:
    return ("Time, s", "x, y, z, mm", "Name", "MNI, mm", "Dipolarity", "Field, µV"), [
        [
            f"{peak['time_s']:.3f}",
            millimetres(peak["position_m"]),
            peak["label"],
            mni(peak),
            f"{peak['dipolarity']:.1%}",
            number(peak["field_uv"]),
        ]
        for peak in document["peaks"]
    ]


def accuracy_table(document: Document) -> Table:
    return ("Signal to noise", "Mean dipolarity", "Median error, mm"), [
        [
            "no noise" if row["snr_db"] is None else f"{row['snr_db']:g} dB",
            f"{row['mean_dipolarity']:.2%}",
            f"{row['median_error_mm']:.1f}",
        ]
        for row in document["simulated"]
    ]


def bands_verdict(document: Document) -> tuple[str, str]:
    search = document["search"]
    what = "change from the baseline" if document["baseline"] else "shared activity"
    course = f"No move improved on this start, which scores {number(search['score_uv2'])} µV²."
    if search["moves"]:
        course = (
            f"It started at {', '.join(search['start'])}, and the score rose from "
            f"{number(search['start_score_uv2'])} to {number(search['score_uv2'])} µV²."
        )
    return (
        f"The search for the strongest {what} ends at {', '.join(search['found'])}.",
        f"{course} Blinks raise the score too: doubt a set that ends on the forehead.",
    )


def set_table(document: Document) -> Table:
    ranked = sorted(document["sets"].items(), key=lambda item: -(item[1]["score_uv2"] or 0))
    return ("Set", "Score, µV²", "Electrodes"), [
        [name.replace("_", ", ").capitalize(), number(entry["score_uv2"]), " ".join(entry["electrodes"]) or "–"]
        for name, entry in ranked
    ]


def activity_table(document: Document, measure: str) -> Table:
    rows = []
    for band, entry in document["bands"].items():
        rows.append([BAND_NAMES[band]])
        for direction, active in entry[measure]["active"].items():
            rows[-1] += [" ".join(active) or "–", number(entry[measure]["asymmetry"][direction], "+.2f")]
    return (MEASURE_NAMES[measure], "Active upward", "Asymmetry", "Active downward", "Asymmetry"), rows


def case_table(document: Document) -> Table:
    return ("Earlier result", "Distance", "Electrodes"), [
        [case["case"], f"{case['distance']:.1f}", "the same" if case["same_electrodes"] else "different"]
        for case in document["cases"][:10]
    ]


def people_table(document: Document) -> Table:
    """Empty for one person."""
    return ("Subject", "Runs", "Electrodes", "Epochs", "Baseline epochs", "Left out for artifacts", "Otherwise"), [
        [
            person["subject"],
            *map(str, (len(person["files"]), person["electrodes"], person["epochs"], person["baseline_epochs"])),
            str(person["left_out"]["artifacts"]),
            str(sum(person["left_out"].values()) - person["left_out"]["artifacts"]),
        ]
        for person in (document["people"] if len(document["people"]) > 1 else ())
    ]


def warnings_of(document: Document) -> list[tuple[str, str]]:
    """A headline and the details for each."""
    what = "Some of this" if len(document["people"]) > 1 else "This"
    return [(f"{what} may be {_CULPRITS[cause]}, not the brain.", text) for cause, text in document["warnings"].items()]
