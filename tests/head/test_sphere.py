import subprocess
import sys

import numpy as np

from bci_stream.electrodes.standard import sphere_positions
from bci_stream.filters.design import FilterDesign
from bci_stream.head.catalogue import load_head
from bci_stream.head.registration import lead_field
from bci_stream.head.sphere import sphere_lead_field
from bci_stream.profile.filter import FilterSettings
from tests.mapping.synthetic import CAP, mne_sphere_field, points_in_brain


def test_the_series_is_within_2_percent_of_mne_for_every_dipole():
    points = points_in_brain(300, np.random.default_rng(0))
    ours, theirs = sphere_lead_field(points, sphere_positions(CAP)), mne_sphere_field(points, CAP)
    assert (np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)).max() < 0.02


def test_the_centre_is_no_special_case():
    centre, beside = sphere_lead_field(np.array([[0.0, 0, 0], [1e-9, 0, 0]]), sphere_positions(CAP))
    np.testing.assert_allclose(centre, beside, atol=1e-6 * np.abs(beside).max())


def test_g_roi_on_the_sphere_has_the_templates_regions_and_resembles_its_rows():
    sphere, template = (FilterDesign(FilterSettings(head=head)).build(CAP) for head in ("sphere", "template"))
    assert sphere.rows == template.rows
    assert not np.allclose(sphere.matrix, template.matrix, rtol=0.05)
    for region in ("hand_motor_left", "hand_motor_right", "foot_left", "foot_right"):
        row = sphere.rows.index(region)
        assert np.corrcoef(sphere.matrix[row], template.matrix[row])[0, 1] > 0.8


def test_the_spheres_lead_field_resembles_the_templates_source_by_source():
    sphere, template = (lead_field(load_head(name), CAP) for name in ("sphere", "template"))
    sphere, template = sphere - sphere.mean(axis=0), template - template.mean(axis=0)
    cosines = (sphere * template).sum(axis=0) / np.linalg.norm(sphere, axis=0) / np.linalg.norm(template, axis=0)
    assert np.median(cosines) > 0.95


def test_the_sphere_needs_no_heavy_library():
    code = (
        "import sys; from bci_stream.head.catalogue import load_head; load_head('sphere');"
        "sys.exit(any(name in sys.modules for name in ('mne', 'sklearn', 'matplotlib', 'bci_stream.mapping')))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
