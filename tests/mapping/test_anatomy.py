import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bci_stream.electrodes.standard import sphere_positions
from bci_stream.filters.design import FilterDesign
from bci_stream.head.catalogue import load_head
from bci_stream.mapping.anatomy import Anatomy, name_in_sphere
from bci_stream.mapping.sources.imaging import Imager
from bci_stream.profile.filter import FilterSettings
from tests.mapping.synthetic import CAP, TEN_TWENTY


@pytest.mark.parametrize(
    ("mni_mm", "name"),
    [
        ((38, -16, 62), "precentral gyrus"), ((50, -24, 54), "postcentral gyrus"), ((5, -30, 62), "paracentral lobule"),
        ((6, -60, 42), "precuneus"), ((38, 4, -2), "insula"), ((36, -88, 0), "lateral occipital cortex"),
        ((38, 44, 22), "rostral middle frontal gyrus"), ((62, -20, -16), "middle temporal gyrus"),
    ],
)  # fmt: skip
def test_landmarks_have_their_names_on_both_sides(mni_mm, name):
    left, right = Anatomy(load_head()).names(np.array([[-1, 1, 1], [1, 1, 1]]) * mni_mm / 1000)
    assert (left["label"], left["hemisphere"]) == (f"left {name}", "left")
    assert right == {"label": f"right {name}", "hemisphere": "right", "mni_mm": list(mni_mm)}


def test_the_filters_regions_lie_in_the_gyri_that_they_were_cut_from():
    head = load_head("sphere")
    anatomy = Anatomy(head)
    assert set(anatomy.labels[head.regions["hand_motor_left"]]) == {"left precentral gyrus"}
    assert set(anatomy.labels[head.regions["cma_right"]]) == {"right posterior cingulate"}
    assert anatomy.name(np.array([0.025, -0.065, -0.045]))["label"].startswith("near the right")  # the cerebellum
    assert name_in_sphere(np.array([0, 0, -0.08]))["label"] == "far from the cortex"


def test_a_subjects_own_head_is_named_through_the_template():
    template = load_head()
    turn = Rotation.from_euler("xyz", (17, -4, 5), degrees=True).as_matrix()
    own_m = template.cortex.vertices_m * (0.9, 1.04, 0.93)
    own_m = (own_m + 0.002 * np.sin(60 * own_m[:, [1, 2, 0]])) @ turn.T + (0.004, 0.02, -0.015)
    kept = template.cortex.source_vertices[::2]
    anatomy = Anatomy(replace(template, cortex=replace(template.cortex, vertices_m=own_m, source_vertices=kept)))
    errors_m = np.linalg.norm(anatomy.mni_m(own_m[kept]) - template.sources_m[::2], axis=1)
    assert not anatomy.is_template and np.median(errors_m) < 0.004
    assert (anatomy.labels == Anatomy(template).labels[::2]).mean() > 0.85
    assert (
        np.median(
            np.linalg.norm(template.sources_m[::2][anatomy.sources_under_template()] - template.sources_m, axis=1)
        )
        < 0.005
    )


@pytest.mark.parametrize(
    ("electrode", "name"), [("C3", "left p.*central"), ("O2", "right lateral occ"), ("T7", "left .* temporal")]
)
def test_a_dipole_in_the_sphere_is_named_by_the_cortex_under_its_electrode(electrode, name):
    assert re.match(name, name_in_sphere(0.075 * sphere_positions([electrode])[0])["label"])


def test_a_sparser_cap_is_said_to_be_further_off():
    design = FilterDesign(FilterSettings())
    dense, sparse = (np.median(Imager(design, cap, 0.1).position_errors_m) for cap in (CAP, TEN_TWENTY[2:15]))
    assert 0.005 < dense < sparse
