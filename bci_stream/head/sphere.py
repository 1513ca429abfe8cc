"""Three concentric spheres (brain, skull and scalp), solved by the Legendre series.

A unit current source at distance b from the centre of a unit sphere gives the scalp potential

    sum over n >= 1 of f_n b^n P_n(cos angle) / (4 pi sigma)

where f_n is (2n + 1) / n without a skull. A dipole's potential is the gradient of that sum with respect to the
source's position r. With D_n = b^(n-1) P_n', and e the electrode, the gradient is sum f_n (D_n e - D_(n-1) r).
"""

import math
from dataclasses import replace
from functools import cache
from typing import Final

import numpy as np

from bci_stream.dsp.jit import kernel
from bci_stream.head.head_file import template_head
from bci_stream.head.model import HeadModel
from bci_stream.messages import Floats

HEAD_RADIUS_M: Final = 0.095
RELATIVE_RADII: Final = (0.87, 0.92, 1.0)
CONDUCTIVITIES_S_PER_M: Final = (0.33, 0.33 / 80, 0.33)
BRAIN_RADIUS_M: Final = HEAD_RADIUS_M * RELATIVE_RADII[0]

_OUTERMOST_SOURCE = 0.85
_SOURCES_AT_ONCE = 256
_MOST_TERMS = 160
_LAST_TERM = 1e-9  # b^n at which the series is cut; 0.87^160 is below it


def sphere_lead_field(sources_m: Floats, electrodes: Floats) -> Floats:
    """Volts per ampere-metre against infinity, shaped (sources, electrodes, 3) for dipoles along x, y and z.

    `sources_m` are inside the brain, measured from the centre. Only the direction of each electrode matters.
    """
    sources = np.ascontiguousarray(sources_m, dtype=np.float64) / HEAD_RADIUS_M
    directions = np.ascontiguousarray((electrodes / np.linalg.norm(electrodes, axis=1, keepdims=True)).T, np.float64)
    field = np.empty((len(sources), len(electrodes), 3))
    _sum_series(sources, directions, _shell_gains(), field)
    return field


@cache
def sphere_head() -> HeadModel:
    """The template's cortex, regions and coordinates, with the spheres' lead field in place of its own.

    The head is made round about the centre of the sphere that fits its upper part best: each source and each point of
    the scalp keeps its direction from there, and its share of the distance to the scalp.
    """
    template = template_head()
    upper = template.nodes_m[template.nodes_m[:, 2] > template.sources_m[:, 2].min()]
    centre = np.linalg.lstsq(np.c_[2 * upper, np.ones(len(upper))], (upper**2).sum(axis=1))[0][:3]
    nodes, sources = template.nodes_m - centre, template.sources_m - centre
    scalp_m = np.linalg.norm(nodes, axis=1)
    field = np.empty(template.field.shape, np.float32)
    for start in range(0, len(sources), _SOURCES_AT_ONCE):
        part = slice(start, start + _SOURCES_AT_ONCE)
        reach_m = scalp_m[(sources[part] @ nodes.T / scalp_m).argmax(axis=1)]
        reach_m = np.maximum(reach_m, np.linalg.norm(sources[part], axis=1) / _OUTERMOST_SOURCE)
        free = sphere_lead_field(sources[part] * (HEAD_RADIUS_M / reach_m[:, None]), nodes)
        field[:, part] = np.einsum("sek,sk->es", free, template.cortex.normals[part])
    return replace(template, name="sphere", field=field, interior=None)


@cache
def _shell_gains() -> Floats:
    """f_n in V / (A m), indexed by n. A potential of 1 with no current through the scalp is carried inward."""
    n = np.arange(1.0, _MOST_TERMS + 1)
    potential, current = np.ones_like(n), np.zeros_like(n)  # current is sigma r dV/dr, continuous like the potential
    for shell in (2, 1):
        sigma, ratio = CONDUCTIVITIES_S_PER_M[shell], RELATIVE_RADII[shell - 1] / RELATIVE_RADII[shell]
        growing = ((n + 1) * potential + current / sigma) / (2 * n + 1) * ratio**n
        decaying = (n * potential - current / sigma) / (2 * n + 1) / ratio ** (n + 1)
        potential, current = growing + decaying, sigma * (n * growing - (n + 1) * decaying)
    sigma = CONDUCTIVITIES_S_PER_M[0]
    source_strength = (n * potential - current / sigma) / (2 * n + 1) * RELATIVE_RADII[0] ** (n + 1)
    gains: Floats = np.pad(1 / source_strength, 1) / (4 * np.pi * sigma * HEAD_RADIUS_M**2)
    return gains


@kernel
def _sum_series(sources: Floats, directions: Floats, gains: Floats, field: Floats) -> None:
    count = directions.shape[1]
    along, previous, current = np.empty(count), np.empty(count), np.empty(count)
    to_electrode, to_source = np.empty(count), np.empty(count)
    for source in range(len(sources)):
        x, y, z = sources[source, 0], sources[source, 1], sources[source, 2]
        squared = x * x + y * y + z * z
        for i in range(count):
            along[i] = x * directions[0, i] + y * directions[1, i] + z * directions[2, i]
            previous[i], current[i], to_electrode[i], to_source[i] = 0.0, 1.0, 0.0, 0.0
        n, size = 1, 1.0
        while n <= _MOST_TERMS and size > _LAST_TERM:
            first, second, gain, next_gain = (2 * n + 1) / n, (n + 1) / n * squared, gains[n], gains[n + 1]
            for i in range(count):
                term = current[i]
                to_electrode[i] += gain * term
                to_source[i] += next_gain * term
                current[i] = first * along[i] * term - second * previous[i]
                previous[i] = term
            n, size = n + 1, size * math.sqrt(squared)
        for i in range(count):
            for axis in range(3):
                field[source, i, axis] = to_electrode[i] * directions[axis, i] - to_source[i] * sources[source, axis]
