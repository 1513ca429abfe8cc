"""Calibrate on some runs, test on another, and compare with CSP. Each `# %%` is a notebook's cell.

python notebook.py S007R04.edf S007R08.edf S007R12.edf
"""

# %% Runs of PhysioNet's imagined left (T1) and right (T2) fist
import sys

import mne
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import bci_stream

mne.set_log_level("error")
raws = [mne.io.read_raw(path, preload=True) for path in sys.argv[1:]]
classes = {"T1": "left", "T2": "right"}

# %% Calibrate on all but the last run, and steer through that one as the live service would
calibration = bci_stream.calibrate(raws[:-1], classes)
print(calibration.verdict)
print(f"Held-out run: {bci_stream.score(raws[-1], calibration.profile, classes).accuracy:.0%}")

# %% The spectra that the cursor is steered by
found = bci_stream.features(raws[-1], calibration.profile)
mu = found.amplitude[found.valid][:, :, (found.frequencies_hz >= 8) & (found.frequencies_hz <= 14)]
print("Most mu:", found.rows[mu.mean(axis=(0, 2)).argmax()])

# %% The same learner over epochs, beside CSP
raw = mne.concatenate_raws([raw.copy().filter(8, 30) for raw in raws])
epochs = mne.Epochs(raw, event_id=list(classes), tmin=0.5, tmax=3.9, baseline=None, preload=True)
decoders = {
    "bci-stream": bci_stream.Decoder(labels=epochs.ch_names, rate_hz=epochs.info["sfreq"]),
    "CSP + LDA": make_pipeline(mne.decoding.CSP(6), LinearDiscriminantAnalysis()),
}
for name, decoder in decoders.items():
    print(f"{name}: {cross_val_score(decoder, epochs.get_data(), epochs.events[:, 2], cv=3).mean():.0%}")

# %% For `bci-stream run --profile subject.toml`
bci_stream.save_profile(calibration.profile, "subject.toml")
