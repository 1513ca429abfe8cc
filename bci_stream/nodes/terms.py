"""Where a profile's control features lie in a frame."""

from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from bci_stream.dsp.spectra import bins_of
from bci_stream.electrodes.caps import row_for
from bci_stream.errors import BciStreamError, suggest
from bci_stream.messages import Floats, Layout, Mask
from bci_stream.profile.settings import AxisSettings, Profile


def axis_settings(profile: Profile, layout: Layout) -> tuple[AxisSettings, AxisSettings]:
    """Those of the profile, or the learner's in their place."""
    own = profile.control.x, profile.control.y
    if layout.learnt is None or layout.learnt.axes is None:
        return own
    return own[0].with_weights(layout.learnt.axes[0]), own[1].with_weights(layout.learnt.axes[1])


def feature_terms(profile: Profile, layout: Layout) -> tuple[NDArray[np.int64], Floats]:
    """Each control feature as (axis, row of the filter, first bin, end bin), and their weights."""
    rows = layout.filter.rows
    terms, weights = [], []
    bins_at = cache(partial(bins_of, settings=profile.features, rate_hz=layout.rate_hz))
    for axis, settings in enumerate(axis_settings(profile, layout)):
        for feature in settings.features:
            row = row_for(feature.channel, rows)
            if row is None:
                advice = suggest(feature.channel, rows)
                if profile.filter.kind not in ("g_roi", "matrix") and feature.channel.endswith(("_left", "_right")):
                    advice = "A scalp filter has electrodes, not regions: start from --profile free-scalp, or "
                    advice += "leave filter.kind at g_roi, which works on any cap."
                elif profile.filter.regions:
                    advice = "filter.regions replaces the usual regions: fit features for them with `calibrate`."
                raise BciStreamError(
                    f"control.{'xy'[axis]}.features needs {feature.channel!r}, which the {profile.filter.kind} filter "
                    f"does not give for these channels. {advice}"
                )
            bins = bins_at(feature.frequency_hz)
            terms.append((axis, row, bins.start, bins.stop))
            weights.append(feature.weight)
    return np.array(terms, np.int64).reshape(-1, 4), np.array(weights, np.float64)


def steering_channels(profile: Profile, layout: Layout) -> Mask:
    """The channels that reach a control feature. With no features, all that the filter reads."""
    rows = feature_terms(profile, layout)[0][:, 1]
    if profile.steps.filter.use:  # a step of the user's own may read anything that it is given
        return ~np.isin(layout.filter.columns, layout.dropped)
    matrix = layout.filter.matrix[rows] if rows.size and not profile.steps.named else layout.filter.matrix
    return np.asarray(matrix.any(axis=0))
