"""Write bci_stream/electrodes/caps.tsv: the numbered caps among MNE's montages, registered on the template head.

python tools/build_caps.py
"""

import argparse
import tempfile
from pathlib import Path

import mne
import numpy as np

from bci_stream.electrodes.standard import T7_ANGLE
from bci_stream.head.catalogue import load_head
from bci_stream.head.registration import flat_positions, place_electrodes

TABLE_PATH = Path(__file__).resolve().parents[1] / "bci_stream/electrodes/caps.tsv"
MONTAGES = Path(mne.__file__).parent / "channels/data/montages"
# These have 10-10 positions, and MNE lists them in the order of the connectors, 32 to a bank.
RENUMBERED = ("biosemi16", "biosemi32", "biosemi64")
FILES = {
    "biosemi128": "biosemi128.txt",
    "biosemi160": "biosemi160.txt",
    "biosemi256": "biosemi256.txt",
    "hydrocel32": "GSN-HydroCel-32.sfp",
    "hydrocel64": "GSN-HydroCel-64_1.0.sfp",
    "hydrocel128": "GSN-HydroCel-128.sfp",
    "hydrocel256": "GSN-HydroCel-256.sfp",
    "egi256": "EGI_256.csd",
    "easycap-m10": "easycap-M10.txt",
    "easycap-m43": "easycap-M43.txt",
    "mgh60": "mgh60.elc",
    "mgh70": "mgh70.elc",
}


def as_angles(path, folder):
    """A .csd file gives longitude from the right ear and latitude, where we read BESA's angles."""
    rows = [line.split() for line in path.read_text(encoding="utf-8").splitlines() if line.lstrip().startswith("E")]
    lines = [f"{label},{90 - float(latitude)},{longitude}" for label, longitude, latitude, *_ in rows]
    table = Path(folder, "angles.csv")
    table.write_text("\n".join(["name,theta,phi", *lines]), encoding="utf-8")
    return table


def rows_of(head, cap, numbers, names, positions_m):
    x, y = flat_positions(head, positions_m).T
    polar, around = np.hypot(x, y) * T7_ANGLE, np.arctan2(y, x)
    directions = np.stack([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], axis=1)
    for number, name, position, direction in zip(numbers, names, positions_m, directions, strict=True):
        yield "\t".join([cap, number, name, *(f"{v:.4f}" for v in position), *(f"{v:.3f}" for v in direction)])


def main():
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter).parse_args()
    head = load_head()
    lines = ["cap\tnumber\tname\tx_m\ty_m\tz_m\tsphere_x\tsphere_y\tsphere_z"]
    for cap in RENUMBERED:
        names = mne.channels.make_standard_montage(cap).ch_names
        numbers = [f"{'AB'[index // 32]}{index % 32 + 1}" for index in range(len(names))]
        lines += rows_of(head, cap, numbers, names, place_electrodes(head).fitted_of(names))
    with tempfile.TemporaryDirectory() as folder:
        for cap, name in FILES.items():
            path = as_angles(MONTAGES / name, folder) if name.endswith(".csd") else MONTAGES / name
            placement = place_electrodes(head, path)
            labels = [label for label in placement.names if label[-1].isdigit()]
            numbers = [label.removeprefix("EEG").lstrip("0") for label in labels]
            lines += rows_of(head, cap, numbers, [""] * len(labels), placement.positions_of(labels))
            print(f"{cap}: {len(labels)}. {placement.summary()}")
    TABLE_PATH.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
