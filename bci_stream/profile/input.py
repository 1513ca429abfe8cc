"""The settings of the source."""

from pathlib import Path
from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from bci_stream.limits import MAX_RATE_HZ, MIN_RATE_HZ
from bci_stream.profile.section import Section

FITTED_DROP_DEAD_AFTER_S = 1.0  # a fitted matrix reads every electrode, so a dead one would end the session


class InputSettings(Section):
    stream: str | None = None
    """Name or source id of the LSL stream. Without it, the only EEG stream is used."""
    wait_s: NonNegativeFloat = 10.0
    """How long `run` looks for the stream before it gives up."""
    markers: tuple[str, ...] | None = None
    """Names of the LSL marker streams to record. Without it, all of them."""
    channels: tuple[str, ...] = ()
    """Channels to use. Empty means every recognised EEG channel."""
    exclude: tuple[str, ...] = ()
    """Channels to leave out."""
    labels: tuple[str, ...] | Path | None = None
    """Labels in the source's order, or an electrode file that lists them, in place of the source's own."""
    cap: Literal[
        "auto", "none", "biosemi16", "biosemi32", "biosemi64", "biosemi128", "biosemi160", "biosemi256", "hydrocel32",
        "hydrocel64", "hydrocel128", "hydrocel256", "egi256", "easycap-m10", "easycap-m43", "mgh60", "mgh70",
    ] = "auto"  # fmt: skip
    """The cap whose electrodes the labels number. `auto` tells it from the labels; `none` takes them as they are."""
    unit: Literal["V", "mV", "uV", "nV"] | PositiveFloat | None = None
    """Unit of the samples, or microvolts per count, in place of the source's own. It turns the scale check off."""
    rate_hz: float | None = Field(default=None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    """True sampling rate of a live stream that declares a wrong one. For a file, use `--rate`."""
    highpass_hz: float = Field(default=0.5, ge=0, le=20)
    """Corner of the filter that removes DC offsets. 0 turns it off."""
    notch_hz: float | None = Field(default=None, ge=10)
    """Mains frequency to remove."""
    limit_uv: PositiveFloat = 2000.0
    """A sample further than this from the channel's baseline is invalid."""
    stall_s: float = Field(default=0.35, ge=0.05, le=60)
    """Silence after which a live stream counts as stalled."""
    drop_dead_after_s: float | None = Field(default=None, gt=0, le=3600)
    """Drop an electrode that is flat or missing for this long, and rebuild the filter. Without it, never."""
