"""When frames end, and how long their window is. Both depend on the sample count alone."""

from bci_stream.errors import BciStreamError
from bci_stream.profile.settings import FeatureSettings


def window_samples(settings: FeatureSettings, rate_hz: float) -> int:
    length = round(settings.window_s * rate_hz)
    if length <= settings.order:
        raise BciStreamError(
            f"features.window_s = {settings.window_s:g} is {length} samples at {rate_hz:g} Hz, expected more than the "
            f"order, {settings.order}. Lengthen the window or lower features.order."
        )
    if settings.step_s * rate_hz < 1:
        raise BciStreamError(
            f"features.step_s = {settings.step_s:g} is less than one sample at {rate_hz:g} Hz. Lengthen it."
        )
    return length


def next_frame_end(count: int, step: float) -> int:
    """The first frame's end after `count` samples. Frame k ends on the sample nearest to k steps, so none drifts."""
    frame = int(count / step)
    while (end := int(frame * step + 0.5)) <= count:
        frame += 1
    return end
