import contextlib
import json
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from bci_stream.electrodes.position_file import read_electrodes, read_labels
from bci_stream.electrodes.standard import sphere_positions
from bci_stream.errors import BciStreamError
from bci_stream.head.catalogue import load_head
from bci_stream.head.geometry import unit
from bci_stream.head.registration import electrode_positions, place_electrodes
from tests.head.caps import TEN_TWENTY, design

MONTAGES = Path(mne.__file__).parent / "channels" / "data" / "montages"
PUBLIC = {
    "electrodes/CMA-32_NO_REF_MONTAGE.bvef": (32, "angles"),
    "electrodes/GSN-HydroCel-65_1.0.sfp": (65, "fiducials"),
    "electrodes/Standard-10-20-Cap81.locs": (81, "angles"),
    "electrodes/captrak_coords.bvct": (64, "fiducials"),
    "electrodes/colin27_1020.elc": (94, "fiducials"),
    "electrodes/easycap-M1.txt": (74, "angles"),
    "electrodes/sub-01_electrodes.tsv": (70, "fiducials"),
    "bci2000/eeg64.loc": (64, "angles"),
}


def true_points(fiducials=True):
    head = load_head()
    points = dict(zip(TEN_TWENTY, electrode_positions(head, TEN_TWENTY), strict=True))
    return points | dict(zip(["Nasion", "LPA", "RPA"], head.fiducials_m, strict=True)) if fiducials else points


def write(path, points, line="{} {} {} {}\n", heading="", encoding="utf-8"):
    path.write_text(heading + "".join(line.format(name, *xyz) for name, xyz in points.items()), encoding=encoding)
    return path


def assert_over_the_hand_areas(chosen):
    built = chosen.build(chosen.placement.names)
    for region, electrode in (("hand_motor_left", "C3"), ("hand_motor_right", "C4")):
        strongest = built.columns[built.matrix[built.rows.index(region)].argmax()]
        offset_m = chosen.placement.positions_of([strongest]) - electrode_positions(chosen.head, [electrode])
        assert np.linalg.norm(offset_m) < 0.045


@pytest.mark.parametrize("name", PUBLIC)
def test_public_files_register(data, name, caplog):
    chosen = design(electrodes=data / name)
    assert (len(read_labels(data / name)), chosen.placement.method) == PUBLIC[name]
    assert chosen.placement.gaps_m(chosen.placement.names).mean() < 0.007
    assert_over_the_hand_areas(chosen)
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.endswith((".tsv", ".loc"))])
def test_public_files_read_as_mne_reads_them(data, name):
    read = mne.channels.read_dig_captrak if name.endswith(".bvct") else mne.channels.read_custom_montage
    with mne.use_log_level("error"):
        theirs, ours = read(data / name).get_positions()["ch_pos"], read_electrodes(data / name)
    np.testing.assert_allclose(unit(ours.positions), unit(np.array([theirs[n] for n in ours.labels])), atol=1e-6)


@pytest.mark.parametrize("name", ["biosemi128.txt", "easycap-M10.txt"])
def test_caps_with_numbers_for_names(name):
    chosen = design(electrodes=MONTAGES / name)
    vertex = chosen.placement.names[0]  # BioSemi's A1 is no earlobe
    assert np.linalg.norm(chosen.placement.positions_of([vertex]) - electrode_positions(chosen.head, ["Cz"])) < 0.002
    assert_over_the_hand_areas(chosen)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([1, 0.9, 100, 1100]), st.booleans())
def test_any_frame_and_unit_comes_back(tmp_path_factory, seed, scale, fiducials):
    rng, truth = np.random.default_rng(seed), true_points(fiducials)
    moved = (Rotation.random(rng=rng).apply(list(truth.values())) + rng.normal(size=3)) * scale
    path = write(tmp_path_factory.mktemp("cap") / "cap.sfp", dict(zip(truth, moved, strict=True)))
    placement = place_electrodes(load_head(), path)
    assert placement.method == ("fiducials" if fiducials else "names")
    np.testing.assert_allclose(placement.fitted_of(TEN_TWENTY), list(true_points(False).values()), atol=1e-6)


def test_coordinates_on_a_sphere_are_ideal_whichever_way_the_nose_points(tmp_path):
    nose_along_x = {
        name: (y, -x, z) for name, (x, y, z) in zip(TEN_TWENTY, 85 * sphere_positions(TEN_TWENTY), strict=True)
    }
    placement = place_electrodes(load_head(), write(tmp_path / "cap.sfp", nose_along_x))
    assert placement.method == "angles"
    np.testing.assert_allclose(placement.positions_of(TEN_TWENTY), list(true_points(False).values()), atol=0.001)


def test_the_error_of_the_fit_is_reported(tmp_path):
    points = true_points()
    points["Nasion"] = points["Nasion"] + 0.008 * unit(points["Nasion"] - (points["LPA"] + points["RPA"]) / 2)
    points["Cz"] = points["Cz"] + [0, 0, 0.009]
    summary = place_electrodes(load_head(), write(tmp_path / "cap.sfp", points)).summary()
    assert "nasion misses by 8.0 mm" in summary
    assert "largest 9.0 mm (Cz)" in summary


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda p: p | {"C3": p["C4"], "C4": p["C3"]}, "C3, C4 lie over 50 mm from their standard places"),
        (lambda p: p | {"Cz": p["Cz"] * 2}, "Cz lie over 50 mm from the scalp"),
        (lambda p: {name: xyz for name, xyz in p.items() if name != "RPA"}, "no position for RPA"),
    ],
)
def test_slips_of_the_digitizer_are_named(tmp_path, caplog, spoil, warning):
    place_electrodes(load_head(), write(tmp_path / "cap.sfp", spoil(true_points())))
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p | {"LPA": p["RPA"], "RPA": p["LPA"]}, "below its fiducials"),
        (lambda p: {n: v * [-1, 1, 1] for n, v in p.items()}, "mirrored"),
        (lambda p: {n: p[n] * [-1, 1, 1] for n in TEN_TWENTY}, "mirrored"),
        (lambda p: p | {n: p[n] * 1000 for n in TEN_TWENTY}, "share one unit"),
        (lambda p: p | {"Nasion": p["LPA"]}, "fits no head"),
        (lambda p: {f"E{i}": p[n] for i, n in enumerate(TEN_TWENTY)}, "no fiducials"),
        (lambda p: {n: np.zeros(3) for n in TEN_TWENTY}, "no positions"),
        (lambda p: p | {"C3": ["1", "two", "3"]}, "line 9"),
        (lambda p: p | {" C3": p["C4"]}, "two positions for 'C3'"),
    ],
)
def test_bad_files_are_explained(tmp_path, spoil, message):
    with pytest.raises(BciStreamError, match=message):
        place_electrodes(load_head(), write(tmp_path / "cap.sfp", spoil(true_points())))


def test_a_spreadsheet_in_another_locale(tmp_path):
    cells = {name: [f"{v:.5f}".replace(".", ",") for v in xyz] for name, xyz in true_points().items()}
    cells["O2"] = ["n/a"] * 3
    path = write(
        tmp_path / "cap.csv", cells, "{3};{0};{1};{2}\r\n", "Subject 7\r\nZ (m);Name;X (m);Y (m)\r\n", "utf-16"
    )
    chosen = design(electrodes=path)
    assert read_labels(path) == TEN_TWENTY
    np.testing.assert_allclose(chosen.placement.fitted_of(["C3"])[0], true_points()["C3"], atol=1e-4)
    assert [chosen.channel_name(label) for label in ("EEG T3-REF", "O2", "Oz")] == ["T7", None, None]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cap.xyz", "1 -0.7071 0 0.7071 C3\n2 0 0.7071 0.7071 Fz\n"),
        ("cap.elp", "2\nEEG C3 -45 0 1\nEEG Fz 45 90 1\n"),
        ("cap.elp", "EEG C3 -45 0\nEEG Fz 45 90\n"),
        ("cap.loc", "1 -90 0.25 C3\n2 0 0.25 Fz\n"),
        ("cap.elc", "NumberPositions= 2\nPositions\nC3 : -0.7071 0 0.7071\nFz : 0 0.7071 0.7071\nLabels\nC3 Fz\n"),
    ],
)
def test_other_layouts(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    file = read_electrodes(tmp_path / name)
    assert file.labels == ("C3", "Fz")
    np.testing.assert_allclose(file.positions, [[-0.7071, 0, 0.7071], [0, 0.7071, 0.7071]], atol=1e-4)


def test_bids_landmarks_in_their_own_unit(tmp_path):
    points = true_points()
    landmarks = {
        key: (points.pop(name) * 1000).tolist() for key, name in [("NAS", "Nasion"), ("LPA",) * 2, ("RPA",) * 2]
    }
    sidecar = {
        "EEGCoordinateUnits": "m",
        "AnatomicalLandmarkCoordinateUnits": "mm",
        "AnatomicalLandmarkCoordinates": landmarks,
    }
    (tmp_path / "sub-1_coordsystem.json").write_text(json.dumps(sidecar), encoding="utf-8")
    path = write(tmp_path / "sub-1_electrodes.tsv", points, "{}\t{}\t{}\t{}\n", "name\tx\ty\tz\n")
    np.testing.assert_allclose(read_electrodes(path).fiducials, load_head().fiducials_m)
    with pytest.raises(BciStreamError, match=r"give the _electrodes\.tsv"):
        read_electrodes(tmp_path / "sub-1_coordsystem.json")


def test_positions_in_a_fif_recording(tmp_path):
    points, info = true_points(), mne.create_info(list(TEN_TWENTY), 100.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(true_points(False), points["Nasion"], points["LPA"], points["RPA"]))
    mne.io.RawArray(np.zeros((19, 10)), info, verbose="error").save(tmp_path / "cap_raw.fif", verbose="error")
    placement = place_electrodes(load_head(), tmp_path / "cap_raw.fif")
    np.testing.assert_allclose(placement.fitted_of(TEN_TWENTY), list(true_points(False).values()), atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "C3\nCz\nEOG left\n",
        "\ufeff# cap 2\r\nC3, Cz,\r\nEOG left",
        '"C3";"Cz";"EOG left"',
        "1\tC3\n2\tCz\n3\tEOG left\n",
        "C3 Cz\nEOG left",
        "name\ttype\nC3\tEEG\nCz\tEEG\nEOG left\tEOG\n",
        "name\ttype\tlow_cutoff\thigh_cutoff\nC3\tEEG\t0.1\t70\nCz\tEEG\t0.1\t70\nEOG left\tEOG\t0.1\t70\n",
    ],
)
def test_plain_lists(tmp_path, text):
    (tmp_path / "labels.txt").write_bytes(text.encode())
    assert read_labels(tmp_path / "labels.txt") == ("C3", "Cz", "EOG left")


PIECES = [
    "C3", "LPA", "RPA", "Nz", "1", "-2.5", "1e999", "nan", "0", " ", "\t", ",", "\n", "\n", "name", "x", "y", "z",
    "theta", "phi", "Positions\n", "Labels\n", ":", "<Electrode>", "</Electrode>", "C4 1 2 3\n", "1 90 0.2 Cz\n", '"',
]  # fmt: skip


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(PIECES), max_size=30), st.sampled_from([".txt", ".sfp", ".loc", ".elc", ".bvef", ".elp"])
)
def test_only_our_error_comes_out(tmp_path_factory, pieces, suffix):
    path = tmp_path_factory.getbasetemp() / f"fuzzed{suffix}"
    path.write_text("".join(pieces), encoding="utf-8")
    with contextlib.suppress(BciStreamError):
        assert all(isinstance(label, str) for label in read_labels(path))
    with contextlib.suppress(BciStreamError):
        file = read_electrodes(path)
        assert file.positions.shape == (len(file.labels), 3)
