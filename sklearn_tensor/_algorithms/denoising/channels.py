"""Axes that are better turned to their principal directions than cut into patches."""

from sklearn_tensor._linalg import dominant_signs, eigh_descending, noise_edge
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

_SHORT = 4
_LONGEST = 2048
# An axis is truncated if it has at most this rank, and this many times the length.
_MOST_RANK = 32
_LENGTH_PER_RANK = 8


def channel_bases(white: Array) -> dict[int, Array]:
    """For each very short axis, such as colour, and for the one of least rank, such as bands."""
    short = [axis for axis, length in enumerate(white.shape) if length <= _SHORT]
    bases = {}
    ranks = {}
    for axis, length in enumerate(white.shape):
        columns = white.size // length
        if axis in short or (white.ndim - len(short) > 2 and length <= min(_LONGEST, columns)):
            energies, vectors = eigh_descending(kernels.gram(white, axis))
            bases[axis] = (vectors * dominant_signs(vectors)).astype(white.dtype)
            rank = max(1, int((energies > noise_edge(length, columns) ** 2).sum()))
            if axis not in short and rank <= min(length / _LENGTH_PER_RANK, _MOST_RANK):
                ranks[axis] = rank
    chosen = {axis: bases[axis] for axis in short}
    if ranks:
        axis = min(ranks, key=lambda axis: ranks[axis] / white.shape[axis])
        chosen[axis] = bases[axis][:, : ranks[axis]]
    return chosen
