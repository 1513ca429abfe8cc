"""A small network that guesses a dipole's position from its potentials, trained once for each set of electrodes."""

import hashlib
import logging
import os
import uuid
import warnings
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Final

import numpy as np
from platformdirs import user_cache_path

from bci_stream.errors import BciStreamError
from bci_stream.mapping.dipole.fit import SphereFit, inside_brain
from bci_stream.messages import Floats

logger = logging.getLogger(__name__)

CACHE_VARIABLE: Final = "BCI_STREAM_CACHE"
FORMAT_VERSION: Final = 1

_TRAINING_DIPOLES: Final = 30_000
_STOPPING_DIPOLES: Final = 200
_HIDDEN_UNITS: Final = (30, 30)
_MOST_INPUTS: Final = 24
_OUTPUT_M: Final = 0.05  # makes the outputs about 1
_EPOCHS_A_ROUND: Final = 6
_ROUNDS: Final = {0.01: 4, 0.005: 3, 0.002: 2, 0.0005: 1}  # the most at each learning rate


@dataclass(frozen=True, eq=False)
class DipoleNetwork:
    """`basis` turns a pattern into the inputs: its leading principal components over the training dipoles."""

    basis: Floats
    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    def predict(self, patterns: Floats) -> Floats:
        values = _inputs(patterns, self.basis)
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            values = np.tanh(values @ weights + biases)
        return inside_brain((values @ self.weights[-1] + self.biases[-1]) * _OUTPUT_M)


def _inputs(patterns: Floats, basis: Floats) -> Floats:
    """A reversed dipole is in the same place. Folding the two signs together halves what there is to learn."""
    components = patterns @ basis
    return np.asarray(components * np.where(components[:, :1] < 0, -2.0, 2.0))


def train_network(fit: SphereFit, progress: Callable[[float], None] = lambda share: None) -> DipoleNetwork:
    """Each learning rate is given up early once the error on the stopping dipoles no longer falls."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    rng = np.random.default_rng(0)
    batches = [fit.random_dipoles(1000, rng) for _ in range(_TRAINING_DIPOLES // 1000)]
    positions, patterns = (np.concatenate(part) for part in zip(*batches, strict=True))
    stopping_positions, stopping_patterns = fit.random_dipoles(_STOPPING_DIPOLES, rng)
    basis = np.linalg.eigh(patterns.T @ patterns).eigenvectors[:, :0:-1][:, :_MOST_INPUTS].astype(np.float64)
    inputs, outputs = _inputs(patterns, basis).astype(np.float32), (positions / _OUTPUT_M).astype(np.float32)
    model = MLPRegressor(
        hidden_layer_sizes=_HIDDEN_UNITS, activation="tanh", alpha=0, batch_size=256, max_iter=_EPOCHS_A_ROUND,
        warm_start=True, n_iter_no_change=1000, random_state=0,
    )  # fmt: skip
    tried: list[tuple[float, DipoleNetwork]] = []
    for rate, rounds in _ROUNDS.items():
        previous_m = np.inf
        for _ in range(rounds):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # a round is not meant to converge
                # scikit-learn turns Ctrl-C into a warning, after which half a network would be cached.
                warnings.filterwarnings("error", "Training interrupted")
                try:
                    model.set_params(learning_rate_init=rate).fit(inputs, outputs)
                except UserWarning as interruption:
                    raise KeyboardInterrupt from interruption
            layers = (tuple(array.astype(np.float64) for array in part) for part in (model.coefs_, model.intercepts_))
            network = DipoleNetwork(basis, *layers)
            error_m = float(np.linalg.norm(network.predict(stopping_patterns) - stopping_positions, axis=1).mean())
            tried.append((error_m, network))
            progress(len(tried) / sum(_ROUNDS.values()))
            if error_m >= previous_m:
                break
            previous_m = error_m
    return min(tried, key=lambda attempt: attempt[0])[1]


def cache_path(fit: SphereFit) -> Path:
    digest = hashlib.sha256(np.round(fit.electrodes * 1e4).astype("<i8").tobytes()).hexdigest()[:16]
    folder = Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("bci-stream", appauthor=False))
    return folder / f"dipole-network-v{FORMAT_VERSION}-{digest}.npz"


def cached_network(fit: SphereFit, progress: Callable[[float], None] = lambda share: None) -> DipoleNetwork:
    """The stored network for these electrodes. One that is absent or damaged is trained and stored."""
    path = cache_path(fit)
    if os.path.exists(path):  # noqa: PTH110 - Path.exists raises where the folder is forbidden
        try:
            return load_network(path, len(fit.electrodes))
        except BciStreamError as error:
            logger.warning("%s", error)
    logger.info("Training the dipole network for these %d electrodes. This is done once.", len(fit.electrodes))
    network = train_network(fit, progress)
    try:
        save_network(network, path)
    except OSError as error:
        logger.warning(
            "Cannot store the network in %s (%s), so it will be trained again next time. Set %s to another folder.",
            path.parent, error.strerror, CACHE_VARIABLE,
        )  # fmt: skip
    return network


def save_network(network: DipoleNetwork, path: Path) -> None:
    arrays = {"version": np.array(FORMAT_VERSION), "basis": network.basis}
    for layer, (weights, biases) in enumerate(zip(network.weights, network.biases, strict=True)):
        arrays |= {f"weights_{layer}": weights, f"biases_{layer}": biases}
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{uuid.uuid4().hex}.npz")  # another process may be reading, or training the same
    try:
        np.savez(unfinished, allow_pickle=False, **arrays)
        unfinished.replace(path)
    finally:
        with suppress(OSError):
            unfinished.unlink()


def load_network(path: Path, electrodes: int) -> DipoleNetwork:
    layers = range(len(_HIDDEN_UNITS) + 1)
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            if (version := int(arrays["version"])) > FORMAT_VERSION:
                raise BciStreamError(
                    f"{path} is a network of format {version}, and this release reads up to {FORMAT_VERSION}."
                )
            weights, biases = (tuple(arrays[f"{name}_{layer}"] for layer in layers) for name in ("weights", "biases"))
            network = DipoleNetwork(arrays["basis"], weights, biases)
        probe = network.predict(np.eye(electrodes))
        if probe.shape != (electrodes, 3) or not np.isfinite(probe).all():
            raise ValueError("it gives no positions")
    except (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise BciStreamError(f"The stored network {path} is damaged, and is not used.") from error
    return network
