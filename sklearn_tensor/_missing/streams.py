"""Filling a stream's batch, with what the stream has learned where the batch itself says little."""

import math
from dataclasses import replace

import numpy as np

from sklearn_tensor._missing import completing, kriging
from sklearn_tensor._solvers.stream import Stream
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._typing import Array

# With fewer observations of a position, a batch cannot learn it by itself.
_FEWEST = 8
# The summary counts as exact to this share of its spread.
_LEAST_NOISE = 0.01
# Directions of a batch below this share of its strongest do not predict new positions.
_WEAKEST = 0.03


def filled(stream: Stream, batch: Array) -> tuple[Stream, Array]:
    """The batch without gaps; and the stream, revised at positions that it now first sees."""
    counts = np.count_nonzero(~np.isnan(batch), axis=0)
    is_unknown = np.zeros(counts.shape, bool) if stream.mask is None else stream.mask
    is_rare = counts < _FEWEST
    if stream.count and np.isnan(batch[:, is_rare]).any():
        guesses = _prior(stream, batch.shape[1:]).filled(np.where(is_unknown, np.nan, batch))
        # A position that only this batch shows is learned from this batch.
        is_guessed = np.isnan(batch) & is_rare & ~(is_unknown & (counts > 0))
        batch = np.where(is_guessed, guesses, batch).astype(batch.dtype)
    if np.isnan(batch).any():
        batch = completing.complete(batch, completing.Request()).tensor
    is_new = is_unknown & (counts > 0)
    if is_new.any():
        stream = _revised(stream, batch, is_new, ~is_unknown)
    return stream, batch


def _prior(stream: Stream, shape: tuple[int, ...]) -> kriging.Prior:
    """From stand-ins with the covariance of the samples so far."""
    stand_ins = stream.virtual
    if stand_ins is None:
        model, _ = stream.model(shape)
        stand_ins = model.expand(windows.everything(model.shape)) * stream.norm
    lost = max(1 - kernels.ratio(kernels.norm(stand_ins), stream.norm or 1.0) ** 2, 0.0)
    spread = stream.norm / math.sqrt(stream.count * math.prod(shape))
    samples = stand_ins * math.sqrt(len(stand_ins) / stream.count)
    samples = np.concatenate([samples, -samples], dtype=float)
    if stream.mean is not None:
        samples += stream.mean
    return kriging.prior_of(samples, spread * max(math.sqrt(lost), _LEAST_NOISE))


def _revised(stream: Stream, batch: Array, is_new: Array, is_known: Array) -> Stream:
    """Earlier samples had mere guesses there. Predict them from the positions that they showed."""
    batch = batch.astype(float)
    own_mean = batch.mean(axis=0) * stream.center
    centred = batch - own_mean
    inverse = np.linalg.pinv(centred[:, is_known], rtol=_WEAKEST)

    def predicted(samples: Array) -> Array:
        return samples[..., is_known] @ inverse @ centred[:, is_new]

    if stream.mean is not None:
        mean = stream.mean.copy()
        mean[is_new] = own_mean[is_new] + predicted(stream.mean - own_mean)
        stream = replace(stream, mean=mean)
    if stream.uncentred_mean is not None:
        mean = stream.uncentred_mean.copy()
        mean[is_new] = predicted(mean)
        stream = replace(stream, uncentred_mean=mean)
    if stream.virtual is None:
        return stream
    virtual = stream.virtual.copy()
    virtual[:, is_new] = predicted(stream.virtual)
    held = kernels.ratio(kernels.norm(stream.virtual), stream.norm or 1.0)
    lost = stream.norm * math.sqrt(max(1 - held**2, 0.0))
    return replace(stream, virtual=virtual, norm=math.hypot(kernels.norm(virtual), lost))
