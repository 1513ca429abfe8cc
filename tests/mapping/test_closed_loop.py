import json

import numpy as np

from bci_stream.profile.toml import load_profile
from tests.files.makers import invoke
from tests.mapping.synthetic import map_json


def test_regions_found_in_a_screening_run_steer_the_cursor(tmp_path):
    demo = ["demo", "--speed", "max", "--headless", "--json"]
    invoke(*demo, "--task", "screening", "--trials", 10, "--set", "input.exclude=Oz", "--record", tmp_path)
    (recording,), regions, profile = tmp_path.glob("*.xdf"), tmp_path / "regions.json", tmp_path / "subject.toml"

    contrast = ["--events", "up", "--baseline", "down", "--band", "8,14"]
    document = map_json("regions", recording, *contrast, "--count", 4, "--out", regions)
    assert len(document["electrodes"]) == 58  # as recorded
    found = document["regions"]
    falls_m = np.array([region["position_m"] for region in found if region["change"] < 0])
    for hand_m in [(-0.038, -0.022, 0.056), (0.038, -0.022, 0.056)]:
        assert np.linalg.norm(falls_m - hand_m, axis=1).min() < 0.025  # the simulator shifts them by 5 mm, and the cap

    invoke("calibrate", recording, "--decoder", "lda", "--set", f"filter.regions={regions}", "--out", profile)
    assert {feature.channel for feature in load_profile(profile).control.y.features} <= {r["name"] for r in found}
    assert json.loads(invoke(*demo, "--profile", profile, "--trials", 16).stdout)["hits"] >= 14
