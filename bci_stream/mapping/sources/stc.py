"""Maps of the cortex as MNE's source estimates, always on fsaverage."""

import tempfile
from pathlib import Path
from typing import Final

import numpy as np

from bci_stream.head.head_file import template_head
from bci_stream.mapping.sources.maps import SourceMaps
from bci_stream.storage.saving import write_whole

_SIDES: Final = ("lh", "rh")


def stc_paths(name: Path, tested: bool) -> dict[tuple[str, str], Path]:
    """By map and side. The name may be typed as any of the first pair, as MNE allows."""
    stem = name.name.removesuffix(".stc").removesuffix("-lh").removesuffix("-rh")
    parts = ("", "-mean", "-t", "-clusters") if tested else ("", "-mean")
    return {(part, side): name.parent / f"{stem}{part}-{side}.stc" for part in parts for side in _SIDES}


def save_stc(maps: SourceMaps, name: Path) -> list[Path]:
    import mne

    cortex = template_head().cortex  # its vertices are the first of fsaverage's, and keep their numbers
    on_left = cortex.source_vertices < cortex.left_count
    vertices = [cortex.source_vertices[on_left], cortex.source_vertices[~on_left] - cortex.left_count]
    own = maps.anatomy.sources_under_template()
    times_s = np.linspace(maps.times_s[0], maps.times_s[-1], len(maps.times_s))  # the format knows only even steps
    nearest_frames = np.abs(times_s[:, None] - maps.times_s).argmin(axis=1)
    arrays = {"": maps.cortex.values[nearest_frames], "-mean": maps.cortex.mean[None]}
    if maps.test:
        arrays |= {"-t": maps.test.t[None], "-clusters": maps.test.numbers()[None].astype(np.float64)}
    paths = stc_paths(name, maps.test is not None)
    with tempfile.TemporaryDirectory() as folder:
        for part, values in arrays.items():
            start_s, step_s = (times_s[0], times_s[1] - times_s[0]) if len(values) > 1 else (0.0, 1.0)
            estimate = mne.SourceEstimate(values[:, own].T, vertices, start_s, step_s, "fsaverage")
            estimate.save(Path(folder, f"map{part}"), verbose="error")
        for (part, side), path in paths.items():
            write_whole(path, Path(folder, f"map{part}-{side}.stc").read_bytes())
    return list(paths.values())
