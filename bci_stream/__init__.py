"""A real-time brain-computer interface service. The public API is what this module exports; see docs/python.md."""

import importlib
from typing import TYPE_CHECKING

from bci_stream.version import VERSION

if TYPE_CHECKING:
    from bci_stream.api.calibrating import Calibration, Score, calibrate, save_profile, score
    from bci_stream.api.chain import Commands, Features, build_g_roi, features, replay
    from bci_stream.api.decoder import Decoder
    from bci_stream.errors import BciStreamError
    from bci_stream.messages import SpatialFilter
    from bci_stream.profile.settings import Profile
    from bci_stream.profile.toml import load_profile
    from bci_stream.transport.client import Client

__version__ = VERSION
__all__ = [
    "BciStreamError", "Calibration", "Client", "Commands", "Decoder", "Features", "Profile", "Score", "SpatialFilter",
    "build_g_roi", "calibrate", "features", "load_profile", "replay", "save_profile", "score",
]  # fmt: skip

# Imported on first use, so that a display that needs only the client does not wait for numba or scikit-learn.
_HOMES = {
    "BciStreamError": "errors",
    "Calibration": "api.calibrating",
    "Client": "transport.client",
    "Commands": "api.chain",
    "Decoder": "api.decoder",
    "Features": "api.chain",
    "Profile": "profile.settings",
    "Score": "api.calibrating",
    "SpatialFilter": "messages",
    "build_g_roi": "api.chain",
    "calibrate": "api.calibrating",
    "features": "api.chain",
    "load_profile": "profile.toml",
    "replay": "api.chain",
    "save_profile": "api.calibrating",
    "score": "api.calibrating",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
