import json
import shutil

import mne
import numpy as np
import pytest

from bci_stream.errors import BciStreamError
from bci_stream.head import freesurfer
from bci_stream.head.catalogue import load_head
from bci_stream.head.head_file import save_head
from bci_stream.head.registration import electrode_positions, lead_field
from bci_stream.head.subject import head_from_forward, head_from_subject
from bci_stream.report.head import head_report
from tests.head.caps import PAPER, TEN_TWENTY, design, relative_error, row_correlations
from tests.head.subject_folder import to_subject, write_subject
from tests.support import bci_stream


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    return write_subject(tmp_path_factory.mktemp("subjects") / "s01")


@pytest.fixture
def copy(subject, tmp_path):
    return shutil.copytree(subject, tmp_path / "s01")


@pytest.fixture(scope="module")
def forward(subject):
    """MNE's own solution on the subject's cortex, in a head frame that is turned away from the MRI's."""
    trans = mne.transforms.Transform("mri", "head", mne.transforms.rotation(0.3, 0, 0.2))
    points = mne.transforms.apply_trans(trans, to_subject(electrode_positions(load_head(), PAPER)))
    labels = [label.upper() for label in PAPER]
    with mne.use_log_level("error"):
        info = mne.create_info(labels, 200.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(dict(zip(labels, points, strict=True)), coord_frame="head"))
        space = mne.setup_source_space(subject.name, "oct5", subjects_dir=subject.parent, add_dist=False)
        centre_m = mne.transforms.apply_trans(trans, to_subject(np.array([0, -0.02, 0.01])))
        sphere = mne.make_sphere_model(centre_m, 0.11, relative_radii=(0.95, 1), sigmas=(0.33, 0.33))
        solution = mne.make_forward_solution(info, trans, space, sphere)
        mne.write_forward_solution(subject.parent / "s01-fwd.fif", solution)
        return subject.parent / "s01-fwd.fif", mne.convert_forward_solution(solution, surf_ori=True, force_fixed=True)


def test_a_subject_folder_gives_the_g_roi_of_the_template_it_was_made_from(subject, tmp_path):
    result = bci_stream("head", "build", subject, "--out", tmp_path / "s01.npz", "--json")
    assert not result.stderr
    template, own = design(), design(head=tmp_path / "s01.npz")
    assert json.loads(result.stdout)["regions"] == list(template.regions)
    expected, found = template.build(PAPER), own.build(PAPER)
    assert np.linalg.norm(found.centres_m - to_subject(expected.centres_m), axis=1).max() < 0.006  # one dipole apart
    correlations = row_correlations(found.matrix, expected.matrix)
    assert np.median(correlations) > 0.95
    assert correlations.min() > 0.8
    np.testing.assert_allclose(
        electrode_positions(own.head, PAPER), to_subject(electrode_positions(template.head, PAPER)), atol=0.002
    )


def test_a_forward_solution_is_used_as_it_is(subject, forward):
    path, theirs = forward
    head = head_from_forward(path, folder=subject)
    expected = theirs["sol"]["data"][[PAPER.index(label) for label in TEN_TWENTY]]
    found = lead_field(head, TEN_TWENTY)
    assert relative_error(found - found.mean(axis=0), expected - expected.mean(axis=0)) < 1e-5
    template = load_head()
    np.testing.assert_allclose(
        electrode_positions(head, PAPER), to_subject(electrode_positions(template, PAPER)), atol=1e-6
    )
    for name in ("hand_motor_left", "foot_right"):
        centre_m = to_subject(template.sources_m[template.regions[name]].mean(axis=0))
        assert np.linalg.norm(head.sources_m[head.regions[name]].mean(axis=0) - centre_m) < 0.008
    with pytest.raises(BciStreamError, match="not for Iz"):
        lead_field(head, ["C3", "Iz"])
    with pytest.raises(BciStreamError, match="has its own electrodes"):
        lead_field(head, ["C3"], path)


def test_regions_from_labels_and_annotations(subject, forward, tmp_path):
    path, theirs = forward
    with mne.use_log_level("error"):
        (label,) = mne.read_labels_from_annot(
            subject.name, hemi="rh", regexp="postcentral", subjects_dir=subject.parent
        )
        label.save(tmp_path / "touch-rh.label")
    head = head_from_forward(path, [tmp_path / "touch-rh.label", subject / "label" / "lh.aparc.annot"])
    left, right = (space["vertno"] for space in theirs["src"])
    assert head.regions["touch_right"].tolist() == (len(left) + np.flatnonzero(np.isin(right, label.vertices))).tolist()
    assert "precentral_left" in head.regions
    assert "unknown_left" not in head.regions
    save_head(head, tmp_path / "head.npz")
    stored = design(head=tmp_path / "head.npz")
    assert [stored.channel_name(name) for name in ("C3..", "Iz")] == ["C3", None]
    assert "those of the forward solution" in head_report(stored, stored.build(PAPER)).html()


def test_a_folder_without_transform_or_fiducials_is_estimated_and_says_so(copy, caplog):
    shutil.rmtree(copy / "mri")
    (copy / "bem" / "s01-fiducials.fif").unlink()
    template = load_head()
    transform = freesurfer.template_transform(copy, to_subject(template.sources_m))
    np.testing.assert_allclose(freesurfer.read_fiducials(copy, transform), to_subject(template.fiducials_m), atol=1e-6)
    assert "talairach.xfm" in caplog.text
    assert "fiducials are estimated" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: shutil.rmtree(f / "surf"), "not a FreeSurfer subject folder"),
        (lambda f: (f / "bem/outer_skull.surf").unlink(), "outer_skull.surf.*watershed_bem"),
        (lambda f: (f / "surf/rh.pial").write_bytes(b"\xff\xff\xfeshort"), r"Cannot read .*rh\.pial"),
        (lambda f: shutil.copy(f / "bem/outer_skin.surf", f / "surf/lh.pial"), "differ in their number of vertices"),
        (lambda f: (f / "label/lh.aparc.annot").unlink(), "--region"),
        (lambda f: shutil.copy(f / "bem/outer_skin.surf", f / "bem/inner_skull.surf"), "lie inside the next"),
    ],
)
def test_incomplete_folders_are_explained(copy, spoil, message):
    spoil(copy)
    with pytest.raises(BciStreamError, match=message):
        head_from_subject(copy)


def test_wrong_inputs_are_explained(subject, tmp_path):
    with pytest.raises(BciStreamError, match="Name one of the subjects in it: s01"):
        head_from_subject(subject.parent)
    with pytest.raises(BciStreamError, match="MNE forward solution"):
        head_from_forward(subject / "bem" / "s01-fiducials.fif")
    (tmp_path / "lh.other.label").write_text("#!ascii\n1\n99999 0 0 0 0\n", encoding="utf-8")
    with pytest.raises(BciStreamError, match="does not fit this cortex"):
        head_from_subject(subject, [tmp_path / "lh.other.label"])
