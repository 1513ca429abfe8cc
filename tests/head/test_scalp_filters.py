import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream.electrodes.standard import standard_labels
from bci_stream.errors import BciStreamError
from bci_stream.head.registration import electrode_positions
from tests.head.caps import PAPER, TEN_TWENTY, design


def weights(built, name):
    row = built.matrix[built.rows.index(name)]
    return {label: weight for label, weight in zip(built.columns, row, strict=True) if weight}


@pytest.mark.parametrize(
    ("kind", "cap", "centre", "around"),
    [
        ("large_laplacian", PAPER, "C3", "F3 P3 T7 Cz"),
        ("large_laplacian", PAPER, "C4", "F4 P4 T8 Cz"),
        ("large_laplacian", PAPER, "Cz", "Fz Pz C3 C4"),
        ("large_laplacian", TEN_TWENTY, "C3", "F3 P3 T7 Cz"),
        ("small_laplacian", PAPER, "C3", "FC3 CP3 C5 C1"),
        ("small_laplacian", PAPER, "CPz", "Cz Pz CP1 CP2"),
        ("small_laplacian", TEN_TWENTY, "C4", "F4 P4 T8 Cz"),
        ("large_laplacian", ("C3", "Cz", "C4"), "C3", "Cz"),
    ],
)
def test_textbook_neighbours(kind, cap, centre, around):
    expected = {centre: 1} | {name: -1 / len(around.split()) for name in around.split()}
    assert weights(design(kind=kind).build(cap), centre) == expected


@given(
    st.sampled_from(["common_average", "large_laplacian", "small_laplacian"]),
    st.lists(st.sampled_from(standard_labels()), min_size=3, max_size=40, unique=True),
)
def test_the_reference_cancels(kind, labels):
    built = design(kind=kind).build(labels)
    assert built.rows == built.columns == tuple(labels)
    np.testing.assert_allclose(built.matrix.sum(axis=1), 0, atol=1e-12)
    assert (built.matrix.diagonal() > 0.5).all()


def test_common_average_and_none_take_any_names():
    sample = np.array([1.0, 2.0, 6.0])
    np.testing.assert_allclose(design(kind="common_average").build(["1", "2", "3"]).matrix @ sample, [-2, -1, 3])
    np.testing.assert_array_equal(design(kind="none").build(["1", "2", "3"]).matrix @ sample, sample)


def test_one_channel_has_no_common_average():
    with pytest.raises(BciStreamError, match=r"at least 2 channels.*filter\.kind=none"):
        design(kind="common_average").build(["C3"])


def test_a_laplacian_follows_measured_positions(tmp_path):
    path = tmp_path / "cap.sfp"
    head = design().head
    names = [f"E{number}" for number in range(len(PAPER))]
    points = zip([*names, "NAS", "LPA", "RPA"], [*electrode_positions(head, PAPER), *head.fiducials_m], strict=True)
    path.write_text("".join(f"{name} {x} {y} {z}\n" for name, (x, y, z) in points), encoding="utf-8")
    found = weights(design(kind="large_laplacian", electrodes=path).build(names), names[PAPER.index("C3")])
    assert {PAPER[names.index(name)] for name in found} == {"C3", "F3", "P3", "T7", "Cz"}
