"""A profile, and those of its sections that have no module of their own."""

from typing import Final, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from bci_stream.messages import AxisWeights
from bci_stream.profile.filter import FilterSettings
from bci_stream.profile.input import InputSettings
from bci_stream.profile.section import Seconds, Section
from bci_stream.profile.steps import StepSettings
from bci_stream.profile.task import TaskSettings
from bci_stream.protocol import DEFAULT_ADDRESS

FORMAT_VERSION: Final = 1


class ArtifactSettings(Section):
    enabled: bool = True
    """Hold the cursor on muscle, movement, bad contacts and noise. `control.bci2000_compatible` turns it off too."""
    sensitivity: float = Field(default=1.0, ge=0.1, le=10)
    """At 2 an artifact of half the size is enough, and more good signal is lost."""
    drop_after_s: float | None = Field(default=None, gt=0, le=3600)
    """Drop an electrode that stays loose or popping for this long, and rebuild the filter. Without it, never."""
    emg: tuple[str, ...] = ()
    """Channels on muscles that must stay still. Their activity holds the cursor."""
    eog: tuple[str, ...] = ()
    """Channels beside the eyes. Their blinks and glances hold the cursor."""


class FeatureSettings(Section):
    window_s: float = Field(default=0.3, gt=0, le=10)
    """Length of the window."""
    step_s: float = Field(default=0.04, ge=0.001, le=10)
    """Time between frames."""
    order: int = Field(default=16, ge=1, le=128)
    """Order of the autoregressive model."""
    first_bin_hz: NonNegativeFloat = 1.0
    """Centre of the first bin."""
    bin_width_hz: PositiveFloat = 2.0
    """Width of a bin."""
    bins: int = Field(default=30, ge=1, le=512)
    """Number of bins. Those centred above half the sampling rate are left out."""
    evaluations: int = Field(default=15, ge=1, le=512)
    """Frequencies at which the model is evaluated in each bin."""
    detrend: Literal["none", "mean", "linear"] = "mean"
    """What is removed from each window."""
    engine: Literal["numba", "spectrum"] = "numba"
    """`spectrum` uses the library of that name, which is too slow for live work."""


class Feature(Section):
    channel: str
    """A region, or another output of the filter."""
    frequency_hz: NonNegativeFloat | tuple[NonNegativeFloat, NonNegativeFloat]
    """The nearest bin to one frequency, or [low, high] for the mean amplitude of the bins centred in that band."""
    weight: float
    """Its weight in the axis's sum."""


class AxisSettings(Section):
    features: tuple[Feature, ...] = ()
    """Tables of `channel`, `frequency_hz` and `weight`. An axis with none stays still."""
    adapt: Literal["offset_and_gain", "offset", "none"] = "offset_and_gain"
    """What the normalizer adapts."""
    offset: float | None = None
    """Starting offset. With `gain`, it replaces the warm-up."""
    gain: float | None = None
    """Starting gain."""
    targets: tuple[str, ...] = ()
    """The targets whose trials this axis adapts to. Empty means all."""

    @model_validator(mode="after")
    def _offset_goes_with_gain(self) -> Self:
        if (self.offset is None) != (self.gain is None):
            raise ValueError("offset and gain go together. Set both or neither")
        return self

    def with_weights(self, weights: AxisWeights | None) -> "AxisSettings":
        if weights is None:
            return AxisSettings()
        features = tuple(Feature(channel=row, frequency_hz=band, weight=value) for row, band, value in weights.features)
        return self.model_copy(update={"features": features, "offset": weights.offset, "gain": weights.gain})


class ControlSettings(Section):
    log: bool = False
    """Weight the logarithm of each feature."""
    smoothing_s: Seconds = 0.0
    """Time constant of the low-pass on each weighted sum."""
    warmup_s: Seconds = 2.0
    """Valid signal that the normalizer needs before the cursor moves."""
    rolling_buffer_s: float = Field(default=30.0, gt=0, le=3600)
    """The normalizer's memory when there are no trials."""
    target_buffer_s: float = Field(default=9.0, gt=0, le=3600)
    """The normalizer's memory for each target."""
    adapt_while_waiting: bool = False
    """Let a given offset and gain adapt before the first trial too. Long waiting then replaces them."""
    bci2000_compatible: bool = False
    """Start and adapt exactly as BCI2000 does, including the off-by-one of its buffers."""
    x: AxisSettings = AxisSettings()
    y: AxisSettings = AxisSettings()


class LearnerSettings(Section):
    enabled: bool = False
    """Learn new spatial filters and weights from each cued trial. The filter and features are where it starts."""
    frozen: bool = False
    """Use what has been learnt, and learn nothing: for test runs."""


class OutputSettings(Section):
    publish: str = DEFAULT_ADDRESS
    """ZeroMQ address on which commands are published."""
    requests: str | None = None
    """ZeroMQ address for requests. Without it, the port after `publish`, on loopback."""
    lsl: bool = False
    """Also send the control signal and trial markers as LSL streams."""
    udp: tuple[str, ...] = ()
    """HOST:PORT addresses that get BCI2000's AppConnector lines."""


class DisplaySettings(Section):
    host: str = "127.0.0.1"
    """Address of the web server. Off loopback it needs a secret."""
    port: int = Field(default=8765, ge=1, le=65535)
    """Port of the web server."""
    open_browser: bool = True
    """Open the console at the start."""
    dipole: bool = False
    """Show the live dipole in the console."""


class LinkSettings(Section):
    acquisition: str = "tcp://127.0.0.1:5561"
    """Where the acquisition node offers its blocks, when nodes are separate processes."""
    filter: str = "tcp://127.0.0.1:5562"
    """Where the filter node offers its blocks."""
    feature: str = "tcp://127.0.0.1:5563"
    """Where the feature node offers its frames."""


class Profile(Section):
    """All the settings of a session. Read one with `load_profile`."""

    version: Literal[1] = FORMAT_VERSION
    """Version of the profile format."""
    input: InputSettings = InputSettings()
    artifacts: ArtifactSettings = ArtifactSettings()
    filter: FilterSettings = FilterSettings()
    features: FeatureSettings = FeatureSettings()
    control: ControlSettings = ControlSettings()
    learner: LearnerSettings = LearnerSettings()
    steps: StepSettings = StepSettings()
    task: TaskSettings = TaskSettings()
    output: OutputSettings = OutputSettings()
    display: DisplaySettings = DisplaySettings()
    links: LinkSettings = LinkSettings()

    @property
    def detects_artifacts(self) -> bool:
        return self.artifacts.enabled and not self.control.bci2000_compatible

    @property
    def has_learner(self) -> bool:
        return self.learner.enabled and not self.control.bci2000_compatible and not self.steps.named

    @property
    def moves_axes(self) -> tuple[bool, bool]:
        has_step = self.steps.control.use is not None
        return has_step or bool(self.control.x.features), has_step or bool(self.control.y.features)

    @property
    def eeg_input(self) -> InputSettings:
        """The input settings, with the EMG and EOG channels kept out of the filter."""
        exclude = (*self.input.exclude, *self.artifacts.emg, *self.artifacts.eog)
        return self.input.model_copy(update={"exclude": exclude})
