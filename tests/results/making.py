"""Short recordings of the simulated subject, and what pyxdf and a reader of the page find."""

import csv
import html
import json
import math
import re
import secrets
import tempfile
import threading
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyxdf

from bci_stream import load_profile
from bci_stream.files.recording.layout import Note
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import PhaseChange, RawBlock
from bci_stream.service.assembly import open_session
from bci_stream.service.sources.base import PacedSource
from bci_stream.simulation.brain import BLOCK
from bci_stream.simulation.loops import SteppedSubject
from bci_stream.simulation.subject import Subject
from tests.files.makers import invoke
from tests.support import wait_until

BRISK = {"learner.enabled": False, "task.rest_s": 0.3, "task.cue_s": 0.4, "task.result_s": 0.1}
WRITTEN = "what came so far is in the file, so that damage further on cannot reach it"


def written(journal):
    text = secrets.token_hex()
    journal.add(Note("mark", {"text": text}))
    journal.recorder.sync_soon()
    wait_until(lambda: text.encode() in journal.recorder.path.read_bytes())


def lost(blocks):
    return [lambda samples: samples * math.nan] * blocks


def clenched(blocks):
    """Fast noise on a few electrodes."""
    noise_uv = np.diff(np.random.default_rng(0).normal(0, 60, (blocks, BLOCK + 1, 59)), axis=1) * (np.arange(59) < 12)
    return [noise.__add__ for noise in noise_uv]


def record(path, task, settings, skill=0.7, seed=0, script=None, duration_s=None):
    """`script` has what happens as a trial's feedback begins: events, notes, or blocks that are lost or clenched."""
    profile = load_profile(task, BRISK | {"task.seed": seed} | settings)
    subject, due = SteppedSubject(Subject(skill, seed), task, duration_s), []

    def inputs():
        for message in subject.inputs():
            while due and not callable(due[0]):
                item = due.pop(0)
                if isinstance(item, Note):
                    loop.journal.add(item)
                elif item == WRITTEN:
                    written(loop.journal)
                else:
                    yield item
            if due and isinstance(message, RawBlock):
                message.samples[:] = due.pop(0)(message.samples)
            yield message

    def watch(outputs):
        subject.watch(outputs)
        for output in outputs:
            if isinstance(output, PhaseChange) and output.phase == "feedback":
                due.extend((script or {}).get(output.trial, ()))

    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        source, design = PacedSource(inputs(), math.inf), FilterDesign(profile.filter)
        with open_session(profile, design, source, threading.Event(), sockets=False, record=Path(folder)) as loop:
            loop.on_outputs = watch
            loop.run(threading.Event(), until_completed=duration_s is None)
        next(Path(folder).glob("*.xdf")).rename(path)
    return path


class Published:
    """A recording as pyxdf reads it."""

    def __init__(self, path):
        streams, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
        named = {stream["info"]["name"][0]: stream for stream in streams}
        (eeg,) = [stream for stream in streams if stream["info"]["type"] == ["EEG"]]
        channels, rate_hz = eeg["info"]["desc"][0]["channels"][0]["channel"], float(eeg["info"]["nominal_srate"][0])
        self.eeg, self.labels = eeg["time_series"], [channel["label"][0] for channel in channels]
        messages = [json.loads(text) for (text,) in named["bci-stream trials"]["time_series"]]
        commands = named["bci-stream commands"]["time_series"]
        self.trials = []
        for start, end in pairwise(messages):
            if end["outcome"]:
                first = start["sample"] if start["phase"] == "feedback" else end["sample"]
                inside = commands[(commands[:, 1] > first) & (commands[:, 1] <= end["sample"])]
                self.trials.append(
                    end
                    | {"start": first, "seconds": (end["sample"] - first) / rate_hz, "wandering": start.get("path")}
                    | {"xy": inside[:, 5:7], "held_frames": int(np.sum(inside[:, 7] == 0))}
                )
        paused = sum(b["sample"] - a["sample"] for a, b in pairwise(messages) if a["phase"] == "paused")
        self.minutes = (self.trials[-1]["sample"] - messages[0]["sample"] - paused) / rate_hz / 60


class Report:
    """The command, run in this process."""

    def __init__(self, folder, *paths, page=True):
        self.path, table = folder / "report.html", folder / "trials.csv"
        invoke("report", *paths, "--trials", table, "--jobs", 1, *(["--out", self.path] if page else []))
        with table.open(encoding="utf-8", newline="") as file:
            self.rows = list(csv.DictReader(file))
        self.html = self.path.read_text(encoding="utf-8") if page else ""
        self.text = html.unescape(re.sub(r"<[^>]*>", "", self.html)).replace("−", "-")

    def table(self, after, number=0):
        """A table that follows this text, as rows by their first cell."""
        markup = re.findall(r"<table>.*?</table>", self.html[self.html.index(after) :])[number]
        headings, *rows = (
            [html.unescape(cell).replace("−", "-") for cell in re.findall(r"<t[hd](?: [^>]*)?>(.*?)</t[hd]>", row)]
            for row in re.findall(r"<tr>(.*?)</tr>", markup)
        )
        return {row[0]: dict(zip(headings, row, strict=True)) for row in rows}
