"""Axes that are better turned to their principal directions than cut into patches."""

from sklearn_tensor._linalg import dominant_signs, eigh_descending, noise_edge
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

#: An axis up to this length holds channels, such as colours.
SHORT = 4
_LONGEST = 2048
# An axis is truncated if it has at most this rank, and this many times the length,
_MOST_RANK = 32
_LENGTH_PER_RANK = 8
# and if the other axes have this many times its share. Where all are alike, as in a scan, the low
# rank comes from smoothness, which patches use better.
_LOWER_RANK = 2.5


def channel_bases(white: Array) -> dict[int, Array]:
    """For each very short axis, and for one of plainly low rank, such as bands."""
    long_axes = [axis for axis, length in enumerate(white.shape) if length > SHORT]
    bases = {a: principal(white, a)[0] for a in range(white.ndim) if a not in long_axes}
    if len(long_axes) <= 2:
        return bases
    affordable = [a for a in long_axes if white.shape[a] ** 2 <= min(_LONGEST**2, white.size)]
    found = {axis: principal(white, axis) for axis in affordable}
    if not found:
        return bases
    shares = {axis: rank / white.shape[axis] for axis, (_, rank) in found.items()}
    axis = min(shares, key=shares.__getitem__)
    share = shares.pop(axis)
    vectors, rank = found[axis]
    is_low = share <= 1 / _LENGTH_PER_RANK and rank <= _MOST_RANK
    if is_low and all(_LOWER_RANK * share <= other for other in shares.values()):
        bases[axis] = vectors[:, :rank]
    return bases


def principal(white: Array, axis: int) -> tuple[Array, int]:
    """The directions, and how many of them stand above the noise."""
    length = white.shape[axis]
    energies, vectors = eigh_descending(kernels.gram(white, axis))
    rank = int((energies > noise_edge(length, white.size // length) ** 2).sum())
    return (vectors * dominant_signs(vectors)).astype(white.dtype), max(rank, 1)
