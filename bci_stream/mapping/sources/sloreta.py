"""Standardised low-resolution tomography (Pascual-Marqui, 2002).

With L the average-referenced lead field, L_i one source's columns and M = (L L' + lambda I)^-1, the source's power is

    x' M L_i (L_i' M L_i)^-1 L_i' M x

By the Cauchy-Schwarz inequality it is greatest at the true source when there is one source and no noise.
"""

import numpy as np

from bci_stream.messages import Floats

_NUMBERS_AT_ONCE = 2**21


def sloreta_operator(lead_field: Floats, regularization: float) -> Floats:
    """Shaped (sources, orientations, electrodes), from a lead field shaped (electrodes, sources, orientations).

    Lambda is `regularization` times the mean of diag(L L'). The result does not depend on the lead field's unit.
    """
    centred = lead_field - lead_field.mean(axis=0)
    columns = centred.reshape(len(centred), -1)
    gram = columns @ columns.T
    unit = np.trace(gram) / len(gram)
    inverse = np.linalg.inv(gram / unit + regularization * np.eye(len(gram)))
    fields = centred.transpose(1, 2, 0)
    weighted = (columns.T @ inverse).reshape(fields.shape)
    strengths, axes = np.linalg.eigh(weighted @ fields.transpose(0, 2, 1))
    visible = strengths > 1e-10 * strengths[:, -1:]  # with few electrodes some orientation may leave no trace
    return np.asarray(axes.transpose(0, 2, 1) @ weighted / np.sqrt(np.where(visible, strengths, np.inf))[:, :, None])


def source_power(operator: Floats, products: Floats) -> Floats:
    """Mean power, shaped (frames, sources), from each frame's mean of x x'. So no sample is ever projected."""
    flat = products.reshape(len(products), -1)
    power = np.empty((len(products), len(operator)))
    step = max(1, _NUMBERS_AT_ONCE // flat.shape[1])
    for start in range(0, len(operator), step):
        part = operator[start : start + step]
        power[:, start : start + step] = flat @ (part.transpose(0, 2, 1) @ part).reshape(len(part), -1).T
    return power


def epoch_power(operator: Floats, samples: Floats) -> Floats:
    """Mean power at each source, as `source_power` gives it, but quicker for a single stretch."""
    factor = np.asarray(np.linalg.qr(samples, mode="r"))  # the same products, from far fewer rows
    projected = (operator.reshape(-1, operator.shape[2]) @ factor.T).reshape(len(operator), -1)
    return np.asarray(np.einsum("sk,sk->s", projected, projected) / len(samples))
