"""The paper's regions, approximated by Desikan-Killiany labels and limits in the template's coordinates."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from bci_stream.messages import Floats, Indices

AREAS: Final = ("hand_motor", "hand_sensory", "foot", "lip", "sma", "cma", "ba5", "ba6", "ba7", "ba8", "ba9_46")
NOT_CORTEX: Final = ("", "unknown", "corpuscallosum", "medial_wall")


def anatomical_regions(parcels: NDArray[np.str_], template_m: Floats, is_left: NDArray[np.bool_]) -> dict[str, Indices]:
    """The sources of each region, given each source's label and its position on the template. None is empty."""
    x, y, z = np.abs(template_m[:, 0]) * 1000, template_m[:, 1] * 1000, template_m[:, 2] * 1000

    def labelled(names: str) -> NDArray[np.bool_]:
        return np.isin(parcels, names.split())

    def near(*centre_mm: float) -> NDArray[np.bool_]:
        return np.asarray(np.linalg.norm(np.stack([x, y, z], axis=1) - centre_mm, axis=1) <= 18)

    rules = {  # a source belongs to the first rule that it meets
        "hand_motor": labelled("precentral") & near(38, -22, 56),
        "hand_sensory": labelled("postcentral") & near(42, -28, 55),
        "foot": labelled("paracentral precentral") & (x < 18) & (z > 50) & (y > -40) & (y <= -20),
        "lip": labelled("precentral") & (x > 44) & (z > 22) & (z < 45) & (y < 0),
        "sma": labelled("superiorfrontal paracentral") & (x < 15) & (y > -25) & (y < 0) & (z > 48),
        "cma": labelled("posteriorcingulate") & (y > -25) & (y < 0),
        "ba6": labelled("precentral caudalmiddlefrontal superiorfrontal") & (y > -15) & (y < 12) & (z > 40),
        "ba5": labelled("superiorparietal precuneus paracentral postcentral") & (y > -52) & (y <= -40) & (z > 52),
        "ba7": labelled("superiorparietal precuneus") & (y <= -52) & (z > 38),
        "ba8": labelled("superiorfrontal caudalmiddlefrontal") & (y >= 12) & (y < 38) & (z > 40),
        "ba9_46": labelled("rostralmiddlefrontal") & (z > 12),
    }
    area_of = np.select(list(rules.values()), list(rules), "")
    regions = {
        f"{area}_{side}": np.flatnonzero((area_of == area) & on_side)
        for area in AREAS
        for side, on_side in (("left", is_left), ("right", ~is_left))
    }
    return {name: members for name, members in regions.items() if len(members)}
