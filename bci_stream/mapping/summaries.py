"""The sentences and tables that both the terminal and the reports make from a result's document."""

from collections.abc import Sequence
from typing import Any

Document = dict[str, Any]
Table = tuple[Sequence[str], list[list[str]]]

BAND_NAMES = {"delta": "Delta", "theta": "Theta", "alpha": "Alpha", "beta1": "Beta 1", "beta2": "Beta 2"}
MEASURE_NAMES = {"relative_power": "Relative power", "amplitude_uv": "Amplitude"}


def millimetres(position_m: Sequence[float]) -> str:
    return ", ".join(str(round(1000 * value)) for value in position_m)


def _number(value: float | None, form: str = ".3g") -> str:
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
    return ("Time, s", "x, y, z, mm", "Dipolarity", "Field, µV"), [
        [
            f"{peak['time_s']:.3f}",
            millimetres(peak["position_m"]),
            f"{peak['dipolarity']:.1%}",
            _number(peak["field_uv"]),
        ]
        for peak in document["peaks"]
    ]


def accuracy_table(document: Document) -> Table:
    return ("Eeg to noise", "Mean dipolarity", "Median error, mm"), [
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
    course = f"No move improved on this start, which scores {_number(search['score_uv2'])} µV²."
    if search["moves"]:
        course = (
            f"It started at {', '.join(search['start'])}, and the score rose from "
            f"{_number(search['start_score_uv2'])} to {_number(search['score_uv2'])} µV²."
        )
    return (
        f"The search for the strongest {what} ends at {', '.join(search['found'])}.",
        f"{course} Blinks raise the score too: doubt a set that ends on the forehead.",
    )


def set_table(document: Document) -> Table:
    ranked = sorted(document["sets"].items(), key=lambda item: -(item[1]["score_uv2"] or 0))
    return ("Set", "Score, µV²", "Electrodes"), [
        [name.replace("_", ", ").capitalize(), _number(entry["score_uv2"]), " ".join(entry["electrodes"]) or "–"]
        for name, entry in ranked
    ]


def activity_table(document: Document, measure: str) -> Table:
    rows = []
    for band, entry in document["bands"].items():
        rows.append([BAND_NAMES[band]])
        for direction, active in entry[measure]["active"].items():
            rows[-1] += [" ".join(active) or "–", _number(entry[measure]["asymmetry"][direction], "+.2f")]
    return (MEASURE_NAMES[measure], "Active upward", "Asymmetry", "Active downward", "Asymmetry"), rows


def case_table(document: Document) -> Table:
    return ("Earlier result", "Distance", "Electrodes"), [
        [case["case"], f"{case['distance']:.1f}", "the same" if case["same_electrodes"] else "different"]
        for case in document["cases"][:10]
    ]


def sources_verdict(document: Document) -> tuple[str, str]:
    place = document["cortex"]["strongest"]
    what = "The strongest source"
    if place["change"] is not None:
        what = f"The greatest change, a {'rise' if place['change'] > 0 else 'fall'} of {abs(place['change']):.0%},"
    area = f", in {place['area']}" if place["area"] else ""
    return (
        f"{what} is at {millimetres(place['position_m'])} mm on the cortex{area}.",
        f"On the 5 mm grid it is at {millimetres(document['grid']['strongest']['position_m'])} mm. "
        "x runs to the right, y to the front and z up.",
    )


def _place_cells(place: Document, contrasted: bool) -> list[str]:
    change = [_number(place["change"], "+.0%")] if contrasted else []
    return [millimetres(place["position_m"]), place["area"] or "–", _number(place["power"]), *change]


def _place_headings(contrasted: bool) -> list[str]:
    return ["x, y, z, mm", "Area", "Power", *(["Change"] if contrasted else [])]


def extreme_table(document: Document) -> Table:
    contrasted = document["cortex"]["strongest"]["change"] is not None
    return ("Mean over time", *_place_headings(contrasted)), [
        [f"{space.capitalize()}, {extreme}", *_place_cells(document[space][extreme], contrasted)]
        for space in ("cortex", "grid")
        for extreme in (("maximum", "minimum") if contrasted else ("maximum",))
    ]


def region_table(document: Document) -> Table:
    contrasted, by_pca = document["cortex"]["strongest"]["change"] is not None, document["method"] == "pca"
    return ("Region", *_place_headings(contrasted), "Sources", *(["Explained variance"] if by_pca else [])), [
        [
            region["name"],
            *_place_cells(region, contrasted),
            str(region["sources"]),
            *([f"{region['explained_variance']:.1%}"] if by_pca else []),
        ]
        for region in document["regions"]
    ]


def regions_verdict(document: Document) -> tuple[str, str]:
    regions = document["regions"]
    first = regions[0]
    at = {"peaks": "the map's peaks", "maxima": "the map's greatest values", "pca": "principal components"}
    area = f", in {first['area']}" if first["area"] else ""
    return (
        f"{len(regions)} region{'s' * (len(regions) > 1)} on the cortex, from {at[document['method']]}.",
        f"The first is at {millimetres(first['position_m'])} mm{area}. Each has a radius of "
        f"{1000 * first['radius_m']:g} mm, and centres are more than {1000 * document['min_distance_m']:g} mm apart.",
    )
