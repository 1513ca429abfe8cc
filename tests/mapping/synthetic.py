"""Made-up EEG with known sources, and the `map` commands run in this process."""

import json
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.signal import resample

from bci_stream.files.base import Marker
from bci_stream.head.catalogue import load_head
from bci_stream.head.registration import lead_field
from bci_stream.head.sphere import BRAIN_RADIUS_M, CONDUCTIVITIES_S_PER_M, HEAD_RADIUS_M, RELATIVE_RADII
from bci_stream.mapping.eeg import Eeg
from bci_stream.messages import Block
from bci_stream.profile.toml import load_profile
from tests.files.makers import invoke

SAMPLES = Path(__file__).parent.parent / "samples"
TEN_TWENTY = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2",
)  # fmt: skip
CAP = load_profile("paper").input.channels
RATE_HZ = 128
LEFT_HAND_M = (-0.038, -0.018, 0.062)  # on the crown of the precentral gyrus
MOVE = ("--events", "move", "--baseline", "rest")


def run_map(*arguments, expect=0):
    return invoke("map", *arguments, expect=expect)


def map_json(*arguments):
    return json.loads(run_map(*arguments, "--json").stdout)


def write_fif(path, samples_uv, labels, events=(), rate_hz=RATE_HZ):
    """Events are (onset in seconds, duration, label)."""
    raw = mne.io.RawArray(np.asarray(samples_uv).T * 1e-6, mne.create_info(list(labels), rate_hz, "eeg"), verbose=False)
    if events:
        raw.set_annotations(mne.Annotations(*zip(*events, strict=True)))
    raw.save(path, fmt="double", overwrite=True, verbose="error")
    return path


def signal_of(samples, labels, markers=(), faults=None, block=100, rate_hz=RATE_HZ):
    faults = np.zeros(len(samples), np.uint8) if faults is None else faults
    times = np.arange(len(samples)) / rate_hz

    def blocks():
        for first in range(0, len(samples), block):
            part = slice(first, first + block)
            yield Block(first, samples[part], times[part], faults[part])

    return Eeg("made up", tuple(labels), rate_hz, len(samples), blocks, tuple(Marker(*m) for m in markers))


def points_in_brain(count, random):
    directions = random.normal(size=(count, 3))
    radii = 0.999 * BRAIN_RADIUS_M * random.random((count, 1)) ** (1 / 3)
    return directions / np.linalg.norm(directions, axis=1, keepdims=True) * radii


def mne_sphere_field(points_m, labels=TEN_TWENTY):
    """MNE's own lead field for the same spheres, shaped (points, electrodes, 3)."""
    info = mne.create_info(list(labels), RATE_HZ, "eeg").set_montage("spherical_1005")
    sphere = mne.make_sphere_model(
        (0, 0, 0), HEAD_RADIUS_M, relative_radii=RELATIVE_RADII, sigmas=CONDUCTIVITIES_S_PER_M, verbose=False
    )
    normals = np.tile([0.0, 0, 1], (len(points_m), 1))
    space = mne.setup_volume_source_space(pos={"rr": points_m, "nn": normals}, verbose=False)
    forward = mne.make_forward_solution(info, None, space, sphere, meg=False, verbose=False)
    return forward["sol"]["data"].reshape(len(labels), len(points_m), 3).transpose(1, 0, 2)


def patch_patterns(centres_m, labels=CAP, radius_m=0.008):
    """Scalp patterns of length 1 from patches of the template's cortex, and the patches' true centres."""
    head = load_head("template")
    field = lead_field(head, labels)
    centres = head.sources_m[np.linalg.norm(head.sources_m - np.array(centres_m)[:, None], axis=2).argmin(axis=1)]
    patterns = (np.linalg.norm(head.sources_m - centres[:, None], axis=2) <= radius_m) @ field.T
    patterns -= patterns.mean(axis=1, keepdims=True)
    return patterns / np.linalg.norm(patterns, axis=1, keepdims=True), centres


def brain_noise(count, rms_uv, random):
    """As if every source on the cortex had white noise of its own."""
    return random.multivariate_normal(np.zeros(len(CAP)), _brain_covariance(), count) * rms_uv


@cache
def _brain_covariance():
    field = lead_field(load_head("template"), CAP)
    field -= field.mean(axis=0)
    covariance = field @ field.T
    return covariance / covariance.diagonal().mean()


def trial_run(path, seed, drop=0.5, trials=12, labels=CAP, rate_hz=RATE_HZ, gain=1.0):
    """Seconds of `rest` and `move` in turn. In `move` a 10 Hz rhythm in the left hand area loses `drop` of itself."""
    random, count = np.random.default_rng(seed), 2 * trials * RATE_HZ
    envelope = np.repeat(np.tile([1, 1 - drop], trials) * random.lognormal(0, 0.1, 2 * trials), RATE_HZ)[:, None]
    samples = 60 * envelope * sine(10, 2 * trials) @ _hand_pattern() + brain_noise(count, 10, random)
    samples += random.normal(0, 1, samples.shape)
    samples = gain * resample(samples[:, [CAP.index(label) for label in labels]], 2 * trials * rate_hz)
    events = [(second, 1, ("rest", "move")[second % 2]) for second in range(2 * trials)]
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_fif(path, samples, labels, events, rate_hz)


@cache
def _hand_pattern():
    return patch_patterns([LEFT_HAND_M])[0]


def sine(hz, seconds):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * RATE_HZ)) / RATE_HZ)[:, None]
