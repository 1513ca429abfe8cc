import contextlib
import csv
import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream.errors import BciStreamError
from bci_stream.filters.matrix_file import load_matrix, save_matrix
from bci_stream.head.catalogue import load_head
from bci_stream.head.head_file import save_head
from bci_stream.head.region_file import Region, load_regions, save_regions
from bci_stream.head.registration import lead_field
from bci_stream.messages import SpatialFilter
from tests.head.caps import PAPER, SAMPLES, TEN_TWENTY, design

WEIGHTS = [[1, -0.5, -0.5], [-0.25, 0, 1.125]]


def contents(built):
    return built.rows, built.columns, built.matrix.tolist()


@pytest.mark.parametrize("name", ["matrix-v1.npz", "matrix-v1.csv"])
def test_version_1_matrices(name):
    assert contents(load_matrix(SAMPLES / name)) == (("left", "right"), ("C3", "Cz", "C4"), WEIGHTS)


def test_version_1_head():
    built = design(head=SAMPLES / "head-v1.npz").build(TEN_TWENTY)
    assert built.rows == ("top_left", "top_right")
    assert [built.columns[row.argmax()] for row in built.matrix] == ["C3", "C4"]


def test_version_1_regions():
    built = design(regions=SAMPLES / "regions-v1.json").build(PAPER)
    assert built.rows == ("ball", "listed")
    np.testing.assert_allclose(built.centres_m, [[-0.038, -0.022, 0.056], [0.038, -0.022, 0.056]], atol=0.006)


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (("=cmd()", "-x", "a,b", 'µ"V'), ("@a", "C3", "+b")),
        (("1", "2", "3", "4"), ("1", "2", "3")),
        (("#a", "%b", "//c", "nan"), ("7", "9", "C3")),
        (("only",), ("C3",)),
    ],
)
def test_matrices_keep_every_bit_and_name(tmp_path, suffix, rows, columns):
    rng, shape = np.random.default_rng(0), (len(rows), len(columns))
    for matrix in (rng.normal(size=shape) * 10.0 ** rng.integers(-9, 9, shape), np.eye(*shape)):
        save_matrix(SpatialFilter(matrix, rows, columns), tmp_path / f"m{suffix}")
        assert contents(load_matrix(tmp_path / f"m{suffix}")) == (rows, columns, matrix.tolist())


def test_csv_names_are_not_formulas(tmp_path):
    save_matrix(SpatialFilter(np.ones((1, 1)), ("=1+1",), ("@x",)), tmp_path / "m.csv")
    header, row = csv.reader((tmp_path / "m.csv").read_text(encoding="utf-8").splitlines())
    assert (header[1], row[0]) == ("'@x", "'=1+1")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("My filter;;;\r\n;C3;CZ;c4\r\nleft;1;-0,5;-0,5\r\n;;;\r\nright;-0,25;0;1,125\r\n", "utf-8-sig"),
        ("region\tC3..\tCz\tC4\nleft\t1\t-5E-01\t-0.5\nright\t-.25\t0\t1.125\n", "utf-16"),
        ('"C3" "Cz" "C4"\n"left" 1 -0.5 -0.5\n"right" -0.25 0 1.125\n', "ascii"),
    ],
)
def test_matrices_from_spreadsheets(tmp_path, text, encoding):
    (tmp_path / "m.csv").write_bytes(text.encode(encoding))
    assert contents(load_matrix(tmp_path / "m.csv")) == (("left", "right"), ("C3", "Cz", "C4"), WEIGHTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5,2.5\n3.5,4.5\n", "no row of channel labels"),
        ("C3,Cz,C4\n1,0,0\n0,1,0\n", "no names for its outputs"),
        (",C3,C4\na,1,0\nb,1\nc,1,0\n", "line 3: found 1 weights"),
        (",C3,C4\na,1,nan\n", "line 2"),
        (",T3,T7\na,1,0\n", "more than one channel named T7"),
        (",a,b\nC3,1,0\nCz,0,1\nC4,1,1\n", "Transpose"),
        ("bci-stream matrix v2,C3\na,1\n", "version 2.*Upgrade"),
    ],
)
def test_bad_csv_matrices(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    with pytest.raises(BciStreamError, match=message):
        load_matrix(tmp_path / "m.csv")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("matrix", {"version": 3}, "version 3.*Upgrade"),
        ("matrix", {"rows": np.array(["a", None], object)}, "plain arrays"),
        ("matrix", {"matrix": np.ones((3, 2))}, "expected 2 x 3"),
        ("matrix", {"matrix": np.full((2, 3), np.inf)}, "not finite"),
        ("head", {"version": 2}, "version 2.*Upgrade"),
        ("head", {"format": "bci-stream matrix"}, "holds a bci-stream matrix"),
        ("head", {"source_vertices": np.arange(40) + 1}, "index outside"),
    ],
)
def test_bad_archives(tmp_path, name, change, message):
    with np.load(SAMPLES / f"{name}-v1.npz") as arrays:
        np.savez(tmp_path / "bad.npz", **(dict(arrays) | change))
    with pytest.raises(BciStreamError, match=message):
        (load_matrix if name == "matrix" else load_head)(tmp_path / "bad.npz")


def test_a_header_that_claims_terabytes(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:
        archive.writestr("matrix.npy", header.getvalue())
    with pytest.raises(BciStreamError, match="shorter than its header says"):
        load_matrix(tmp_path / "m.npz")


@pytest.mark.parametrize("name", ["matrix-v1.npz", "matrix-v1.csv", "regions-v1.json"])
@given(st.floats(0, 1), st.binary(max_size=4), st.integers(0, 8))
def test_damage_gives_only_our_error(tmp_path_factory, name, place, inserted, removed):
    data = (SAMPLES / name).read_bytes()
    at, path = int(place * len(data)), tmp_path_factory.getbasetemp() / name
    path.write_bytes(data[:at] + inserted + data[at + removed :])
    with contextlib.suppress(BciStreamError):
        assert load_regions(path) if name.endswith(".json") else np.isfinite(load_matrix(path).matrix).all()


def test_a_fixed_matrix_goes_by_name():
    fixed = design(kind="matrix", matrix=SAMPLES / "matrix-v1.csv")
    assert fixed.required == ("C3", "Cz", "C4")
    assert [fixed.channel_name(label) for label in ("EEG CZ-REF", "Pz")] == ["Cz", None]
    assert fixed.build(["C4", "Pz", "c3..", "Cz"]).matrix.tolist() == [[-0.5, 0, 1, -0.5], [1.125, 0, -0.25, 0]]
    with pytest.raises(BciStreamError, match="needs Cz"):
        fixed.build(["C3", "C4"])


def test_a_head_survives_saving(tmp_path):
    head = load_head(SAMPLES / "head-v1.npz")
    save_head(head, tmp_path / "again.npz")
    np.testing.assert_allclose(lead_field(load_head(tmp_path / "again.npz"), PAPER), lead_field(head, PAPER))


def test_regions_by_members_equal_the_anatomical_ones(tmp_path):
    anatomical = design()
    sources_m = anatomical.head.sources_m
    regions = [
        Region(name, sources_m[m].mean(axis=0), members_m=sources_m[m]) for name, m in anatomical.regions.items()
    ]
    save_regions(regions, tmp_path / "r.json")
    assert contents(design(regions=tmp_path / "r.json").build(PAPER)) == contents(anatomical.build(PAPER))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=2), "version 2.*Upgrade"),
        (lambda d: d.pop("format"), "not a regions file"),
        (lambda d: d["regions"][0].update(centre_m=[-38, -22, 56]), "in metres"),
        (lambda d: d["regions"][0].update(centre_m=[0.3, 0, 0]), "from the cortex"),
        (lambda d: d["regions"][0].update(name="listed"), "two regions named"),
        (lambda d: d["regions"][0].pop("radius_m"), "either radius_m or members_m"),
    ],
)
def test_bad_regions(tmp_path, change, message):
    document = json.loads((SAMPLES / "regions-v1.json").read_text(encoding="utf-8"))
    change(document)
    (tmp_path / "r.json").write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(BciStreamError, match=message):
        design(regions=tmp_path / "r.json").build(PAPER)


@pytest.mark.parametrize(
    "text",
    [
        "C3,C4,bci-stream matrix v1\n1,-2,left\n3,4,right\n",
        "bci-stream matrix v1,C3,note,C4\nleft,1,ok,-2\nright,3,,4\n",
    ],
)
def test_a_matrix_whose_columns_were_moved_or_annotated(tmp_path, text):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    found = load_matrix(tmp_path / "m.csv")
    assert (found.rows, found.columns, found.matrix.tolist()) == (("left", "right"), ("C3", "C4"), [[1, -2], [3, 4]])
