"""BCI2000's parameters as a profile, with an account of whatever has no counterpart."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from bci_stream.errors import BciStreamError, listing
from bci_stream.files.bci2000.dat import SIGNATURES, read_header
from bci_stream.files.bci2000.parameters import Parameters
from bci_stream.files.bci2000.spatial import find_channel, read_spatial
from bci_stream.files.bci2000.task import read_task
from bci_stream.messages import SpatialFilter
from bci_stream.profile.settings import FeatureSettings, Profile
from bci_stream.profile.toml import validate_profile
from bci_stream.storage.text import open_binary, read_text

_SECONDS: Final = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "mus": 1e-6}
_HERTZ: Final = {"Hz": 1.0, "kHz": 1e3}
_ADAPTATION: Final = {"0": "none", "1": "offset", "2": "offset_and_gain"}
_DETREND: Final = {"0": "none", "1": "mean", "2": "linear"}
_PER_TARGET: Final = re.compile(
    r"Feedback(?:==1|!=0|>0)?&&TargetCode==(\d{1,3})|TargetCode==(\d{1,3})&&Feedback(?:==1)?"
)
_DECIMATED_FROM_HZ: Final = 400
_SLACK: Final = 1e-9  # so that a quotient which should be whole is not rounded down


@dataclass(frozen=True)
class Imported:
    profile: Profile
    filter: SpatialFilter | None  # to be saved where the profile's `filter.matrix` points
    notes: tuple[str, ...]  # what was changed or assumed
    unused: dict[str, list[str]]  # the parameters that were not carried over, by section


def read_parameters(paths: Sequence[Path]) -> Parameters:
    """From .prm and .dat files. Later files win, as when fragments are loaded into BCI2000 one after another."""
    merged = Parameters(paths[0] if len(paths) == 1 else Path(" + ".join(path.name for path in paths)), ())
    for path in paths:
        with open_binary(path) as stream:
            is_recording = stream.read(16).startswith(SIGNATURES)
        if is_recording:
            header = read_header(path)
            merged.update(header.parameters)
            merged.update(Parameters(path, [f"Source int SourceCh= {header.channel_count}"]))
            continue
        parameters = Parameters(path, read_text(path).split("\n"))
        if not parameters.sections:
            raise BciStreamError(
                f"{path} has no BCI2000 parameters, expected lines such as 'Filtering int ModelOrder= 16'. "
                "Name a .prm or .dat file."
            )
        merged.update(parameters)
    return merged


def import_parameters(
    parameters: Parameters, matrix_path: Path, labels: Sequence[str] | None = None, rate_hz: float | None = None
) -> Imported:
    try:
        return _Importer(parameters, rate_hz).run(matrix_path, labels)
    except ArithmeticError as error:
        raise BciStreamError(f"{parameters.path} has a value too large or too small to use. Correct it.") from error


class _Importer:
    def __init__(self, parameters: Parameters, rate_hz: float | None) -> None:
        self._parameters = parameters
        self._notes: list[str] = []
        self._rate_hz = parameters.rate_hz() or rate_hz
        self._is_old = "MemModelOrder" in parameters  # version 1
        self._same_scale = True  # whether our weighted sums have the size of BCI2000's
        block = parameters.text("SampleBlockSize", "auto")
        if self._rate_hz and block != "auto":
            self._step_s = parameters.number("SampleBlockSize", block) / self._rate_hz
        else:
            self._step_s = FeatureSettings().step_s
            self._notes.append(
                f"SamplingRate and SampleBlockSize: not both given, so a block is taken as {self._step_s:g} s."
            )
        if self._rate_hz and self._rate_hz >= _DECIMATED_FROM_HZ:
            self._same_scale = False
            self._notes.append(f"SamplingRate: {self._rate_hz:g} Hz is decimated here, so the spectra will differ.")

    def run(self, matrix_path: Path, labels: Sequence[str] | None) -> Imported:
        parameters = self._parameters
        features = self._spectra()
        rows = self._classifier_rows()
        spatial = read_spatial(parameters, labels, [row[0] for row in rows], self._notes)
        task, targets = ({}, {}) if self._is_old else read_task(parameters, self._seconds, self._notes)
        control: dict[str, Any] = {"smoothing_s": self._seconds("LPTimeConstant", "0"), "bci2000_compatible": True}
        axes: list[list[dict[str, Any]]] = [[], []]
        for channel, element, output, weight in rows:
            if output not in ("1", "2"):
                self._notes.append(f"Classifier: the output {output} is left out. There are only 1 (x) and 2 (y).")
                continue
            if (index := find_channel(channel, spatial.outputs)) is None:
                finding = f"found the channel {channel[:40]!r}, expected one of {listing(spatial.outputs)}"
                raise parameters.error("Classifier", finding)
            axes[int(output) - 1].append(
                {
                    "channel": spatial.outputs[index],
                    "frequency_hz": self._bin_centre(element, features),
                    "weight": parameters.number("Classifier", weight),
                }
            )
        for index, terms in enumerate(axes):
            if terms:
                control["xy"[index]] = {"features": terms} | self._normalizer(index, control, targets)
        if not any(axes):
            self._notes.append("Classifier: it has no rows for x or y, so the cursor stays still until you add some.")
        document = {
            "input": {
                "labels": spatial.source_labels,
                "channels": () if spatial.filter else spatial.inputs,
                "highpass_hz": 0,
            },
            "filter": {"kind": spatial.kind, "matrix": matrix_path if spatial.filter else None},
            "features": features,
            "control": control,
            "task": task,
        }
        profile = validate_profile(document, f"The profile made from {parameters.path}")
        return Imported(profile, spatial.filter, tuple(dict.fromkeys(self._notes)), parameters.unused())

    def _seconds(self, name: str, default: str = "") -> float:
        text = self._parameters.text(name, default)
        value, unit = self._parameters.quantity(name, text)
        if unit and unit not in _SECONDS:
            raise self._parameters.error(name, f"found {text!r}, expected a time such as 0.5s, or a number of blocks")
        return round(value * _SECONDS.get(unit, self._step_s), 12)

    def _hertz(self, name: str, default: str) -> float:
        text = self._parameters.text(name, default)
        value, unit = self._parameters.quantity(name, text)
        if unit in _HERTZ or not value:
            return value * _HERTZ.get(unit, 1)
        if unit or not self._rate_hz:
            raise self._parameters.error(name, f"found {text!r}, expected Hz, or a share of a known rate (--rate)")
        return value * self._rate_hz

    def _spectra(self) -> dict[str, Any]:
        parameters = self._parameters

        def number(name: str, default: str) -> float:
            return parameters.number(name, parameters.text(name, default))

        if self._is_old:
            width_hz, low_hz = number("MemBandWidth", "3"), number("StartMem", "0")
            first_hz, last_hz = low_hz + width_hz / 2, number("StopMem", "30") - width_hz / 2
            evaluations = round(width_hz / number("deltaMem", "0.2"))
            window, order, detrend = "MemWindows", "MemModelOrder", "MemDetrend"
            self._same_scale = False
            self._notes.append("These are version 1 parameters. Check the spectra, and calibrate the weights again.")
        else:
            width_hz, first_hz = self._hertz("BinWidth", "3Hz"), self._hertz("FirstBinCenter", "0Hz")
            last_hz, evaluations = self._hertz("LastBinCenter", "30Hz"), round(number("EvaluationsPerBin", "15"))
            window, order, detrend = "WindowLength", "ModelOrder", "Detrend"
        if order not in parameters:
            self._notes.append("ModelOrder and the other AR parameters: BCI2000's defaults fill in for those absent.")
        for name, expected, ours in (
            ("OutputType", "0", "features here are amplitudes"),
            ("WindowFunction", "0", "the window here is rectangular"),
            ("SpectralEstimator", "1", "spectra here are autoregressive"),
        ):
            if (found := parameters.text(name, expected)) != expected:
                self._same_scale = False
                self._notes.append(f"{name} = {found}: {ours}.")
        for name in ("HighPassFilter", "LowPassFilter", "NotchFilter"):
            if parameters.text(name, "0") != "0":
                self._same_scale = False
                self._notes.append(f"{name}: source filters are not applied. See input.highpass_hz and input.notch_hz.")
        if any(parameters.values("Expressions")):
            self._same_scale = False
            self._notes.append("Expressions: they are not applied.")
        window_s = self._seconds(window, "0.5s")
        return {
            "window_s": math.floor(window_s * self._rate_hz + _SLACK) / self._rate_hz if self._rate_hz else window_s,
            "step_s": self._step_s,
            "order": number(order, "16"),
            "first_bin_hz": first_hz,
            "bin_width_hz": width_hz,
            "bins": math.floor((last_hz - first_hz) / width_hz + 1 + _SLACK),
            "evaluations": evaluations,
            "detrend": _DETREND.get(parameters.text(detrend, "0"), parameters.text(detrend)),
        }

    def _classifier_rows(self) -> list[tuple[str, ...]]:
        """Channel, bin, output and weight."""
        rows = list(self._parameters.matrix("Classifier").cells)
        if rows and len(rows[0]) != 4:
            raise self._parameters.error("Classifier", f"it has {len(rows[0])} columns, expected 4")
        for name, output in (("MLR", "1"), ("MUD", "2")):
            for row in self._parameters.matrix(name).cells:
                if len(row) == 3 and row[0] != "0":
                    rows.append((row[0], row[1], output, row[2]))
                elif set(row) != {"0"}:
                    self._notes.append(f"{name}: only rows of channel, bin and weight can be carried over.")
        return rows

    def _bin_centre(self, element: str, features: dict[str, Any]) -> float:
        first_hz, width_hz = features["first_bin_hz"], features["bin_width_hz"]
        value, unit = self._parameters.quantity("Classifier", element)
        index = math.floor((value * _HERTZ[unit] - first_hz) / width_hz + 0.5) if unit in _HERTZ else value - 1
        if unit not in ("", *_HERTZ) or index % 1 or not 0 <= index < features["bins"]:
            finding = f"found the bin {element!r}, expected 1 to {features['bins']}, or a frequency in one of those"
            raise self._parameters.error("Classifier", finding)
        return float(round(first_hz + index * width_hz, 9))

    def _normalizer(self, index: int, control: dict[str, Any], targets: dict[int, str]) -> dict[str, Any]:
        """One axis's settings. What the axes share goes into `control`."""
        parameters = self._parameters

        def entry(name: str, default: str) -> str:
            return (parameters.values(name)[index:] or (default,))[0]

        axis: dict[str, Any] = {}
        if self._same_scale and "NormalizerOffsets" in parameters:
            axis["offset"] = parameters.number("NormalizerOffsets", entry("NormalizerOffsets", "0"))
            axis["gain"] = parameters.number("NormalizerGains", entry("NormalizerGains", "1"))
        else:
            control["bci2000_compatible"] = False
            self._notes.append("Normalizer: no offsets and gains apply to these features, so it warms up instead.")
        if self._is_old or "Adaptation" not in parameters:
            control["bci2000_compatible"] = False
            return axis
        column = [row[index] for row in parameters.matrix("BufferConditions").cells if index < len(row)]
        conditions = [text for cell in column if (text := re.sub(r"[()\s]", "", cell)) not in ("", "0")]
        adapt = entry("Adaptation", "0")
        axis["adapt"] = _ADAPTATION.get(adapt, adapt) if conditions else "none"
        if axis["adapt"] == "none":
            return axis
        buffer_s, trigger = self._seconds("BufferLength", "9s"), parameters.text("UpdateTrigger")
        codes = [int(match[1] or match[2]) if (match := _PER_TARGET.fullmatch(text)) else 0 for text in conditions]
        if all(code in targets for code in codes):
            axis["targets"], control["target_buffer_s"] = tuple(targets[code] for code in codes), buffer_s
            if re.sub(r"[()\s]", "", trigger) not in ("Feedback==0", "!Feedback"):
                self._notes.append(f"UpdateTrigger = {trigger!r}: the normalizer here updates when feedback ends.")
        else:
            control |= {"bci2000_compatible": False, "rolling_buffer_s": buffer_s}
            if conditions != ["1"] or trigger:
                self._notes.append(
                    "BufferConditions: they are not the feedback of known targets, so the normalizer starts from a "
                    "rolling buffer."
                )
        return axis
