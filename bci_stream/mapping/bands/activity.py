"""Active electrodes, their asymmetry, and the earlier result whose active electrodes lie most alike."""

import json
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.mapping.bands.electrode_sets import HEMISPHERES, LOBES, hemisphere_of, lobe_of
from bci_stream.mapping.bands.power import BANDS_HZ, MEASURES
from bci_stream.mapping.selection import RESULT_VERSION
from bci_stream.messages import Floats
from bci_stream.storage.text import read_text

logger = logging.getLogger(__name__)

DIRECTIONS: Final = {"up": 1, "down": -1}


def deviations(values: Floats) -> Floats:
    """Each electrode's distance from the mean over the electrodes, in their standard deviations."""
    spread = values.std(axis=-1, keepdims=True)
    floor = 1e-9 * np.abs(values).max(axis=-1, keepdims=True)  # rounding must not make equal electrodes active
    return np.asarray((values - values.mean(axis=-1, keepdims=True)) / np.where(spread > floor, spread, np.inf))


def active_electrodes(labels: Sequence[str], values: Floats, threshold_sd: float) -> dict[str, list[str]]:
    scores = deviations(values)
    return {
        direction: [label for label, score in zip(labels, scores, strict=True) if sign * score > threshold_sd]
        for direction, sign in DIRECTIONS.items()
    }


def asymmetry(active: Sequence[str]) -> float | None:
    """(R - L) / (R + L), or None if neither hemisphere has an active electrode."""
    left, right = (sum(hemisphere_of(label) == side for label in active) for side in HEMISPHERES)
    return (right - left) / (right + left) if right + left else None


def lobe_counts(document: Mapping[str, Any], threshold_sd: float) -> Floats:
    """Active electrodes by measure, band, direction, lobe and hemisphere, counted afresh from a result's values."""
    counts = []
    for measure in MEASURES:
        for band in BANDS_HZ:
            values = np.array(document["bands"][band][measure]["values"], dtype=np.float64)
            if values.ndim != 1 or not values.size or not (np.abs(values) < 1e100).all():
                raise ValueError("expected a number for each electrode")
            for active in active_electrodes(document["electrodes"], values, threshold_sd).values():
                places = [(lobe_of(label), hemisphere_of(label)) for label in active]
                counts += [places.count((lobe, side)) for lobe in LOBES for side in HEMISPHERES]
    return np.array(counts, dtype=np.float64)


def case_files(folder: Path) -> list[Path]:
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".json") if folder.is_dir() else []
    if not paths:
        raise BciStreamError(
            f"{folder} is not a folder with .json files. Store each earlier result there with "
            f"`bci-stream map bands FILE --json > {folder / 'NAME.json'}`."
        )
    return paths


def nearest_cases(document: Mapping[str, Any], paths: Sequence[Path]) -> list[dict[str, Any]]:
    """Earlier results by the Euclidean distance of their counts, nearest first. Other files are passed over."""
    own = lobe_counts(document, document["threshold_sd"])
    cases: list[dict[str, Any]] = []
    for path in paths:
        try:
            case = _read_case(path)
            distance = float(np.linalg.norm(lobe_counts(case, document["threshold_sd"]) - own))
        except BciStreamError as error:
            logger.warning("Passed over a case. %s", error)
        except (LookupError, TypeError, ValueError, OverflowError, RecursionError):
            logger.warning("Passed over %s: it is not the output of `bci-stream map bands --json`.", path)
        else:
            same = set(case["electrodes"]) == set(document["electrodes"])
            cases.append({"case": path.name, "distance": distance, "same_electrodes": same})
    return sorted(cases, key=lambda case: case["distance"])


def _read_case(path: Path) -> Any:
    case = json.loads(read_text(path))
    if case["version"] > RESULT_VERSION:
        raise BciStreamError(
            f"{path} is a result of format {case['version']}, and this release reads up to {RESULT_VERSION}. "
            "Upgrade bci-stream."
        )
    return case
