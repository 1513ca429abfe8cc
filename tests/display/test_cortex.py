import json

import numpy as np
import pytest

from bci_stream.display.cortex import cortex_mesh
from bci_stream.head.region_file import Region, save_regions
from bci_stream.profile.filter import FilterSettings
from tests.display.stage import Server


def test_the_hand_areas_lie_at_the_hand_knobs(server):
    mesh = json.loads(server.get("/cortex").text)
    for name, x_mm in [("hand_motor_left", -38), ("hand_motor_right", 38)]:
        for surface in ["positions_mm", "drawn_mm"]:
            centre_mm = np.array(mesh[surface])[mesh["regions"][name]].mean(axis=0)
            assert centre_mm == pytest.approx([x_mm, -22, 56], abs=12)


def test_a_regions_file_replaces_the_anatomical_regions(keep, service, tmp_path):
    save_regions([Region("hand_motor_left", np.array([0.03, -0.07, 0.04]), radius_m=0.012)], tmp_path / "own.json")
    server = keep(Server(service.port, settings={"regions": tmp_path / "own.json"}))
    mesh = json.loads(server.get("/cortex").text)
    (vertices,) = mesh["regions"].values()
    assert np.linalg.norm(np.array(mesh["positions_mm"])[vertices] - [30, -70, 40], axis=1).max() < 12.2


def test_a_head_that_is_on_another_host_leaves_the_template(tmp_path, caplog):
    mesh = cortex_mesh(FilterSettings(head=tmp_path / "absent.npz"))
    assert len(mesh["faces"]) > 1000
    assert mesh["regions"] == {}
    assert "absent.npz" in caplog.text
