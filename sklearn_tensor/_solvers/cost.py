"""One cost model: what each route costs, and the order of the axes.

The unit is one multiply-add per entry of the tensor. The constants are rough figures
for OpenBLAS; near a tie, either choice is good.
"""

import math
from collections.abc import Callable, Mapping

from sklearn_tensor._tensor.tensor import Profile
from sklearn_tensor._tensor.windows import replaced
from sklearn_tensor._typing import Shape

# Fetching an entry from memory, which thin products wait for.
_FETCH = 20
#: A batch of small products, as along an inner axis, uses the threads badly.
INNER_SLOWDOWN = 1.5
# Products along the last axis of a tensor read short rows, in C order, which most data has.
_LAST_SLOWDOWN = 1.1
# The Python around one Krylov step, in multiply-adds.
_STEP_OVERHEAD = 4e6


def product(width: int) -> float:
    """A product of an unfolding with `width` vectors."""
    return width + _FETCH


def gram(length: int) -> float:
    return 2 * _FETCH + 0.6 * length


def eigenvectors(length: int) -> float:
    """Return the multiply-adds of a symmetric eigenproblem of this size."""
    return 4 * length**3 + 2500 * length**2


def exact(rows: int, columns: int, rank: int) -> float:
    """The SVD, from the smaller Gram matrix. A tall matrix needs a product for its left vectors."""
    short = min(rows, columns)
    left = product(rank) + upkeep(rank, 1, columns) if rows > columns else 0
    return gram(short) + eigenvectors(short) / (rows * columns) + left


def products(width: int, steps: int) -> float:
    """`steps` products with the Gram matrix, made through the data."""
    return 2 * steps * product(width)


def upkeep(width: int, steps: int, columns: int) -> float:
    """Keeping the Krylov blocks orthonormal, which costs much if the columns are few."""
    return (300 + 8 * steps * width) * steps * width / columns


def krylov(rows: int, columns: int, width: int, steps: int) -> float:
    """Krylov steps on the data, with all that they bring."""
    small = eigenvectors(steps * width) + steps * _STEP_OVERHEAD
    return products(width, steps) + upkeep(width, steps, columns) + small / (rows * columns)


def sampling(rows: int, columns: int, count: int, finding: float) -> float:
    """A look at the energy of all columns, then drawing `count` and `finding` a basis on those.

    The look is no product, so it is slower than a fetch by BLAS.
    """
    overhead = 3 * _STEP_OVERHEAD / (rows * columns)
    return 1.5 * _FETCH + count / columns * (3 * _FETCH + finding) + overhead


def is_inner(shape: Shape, axis: int) -> bool:
    """Whether products on this axis are batches of small ones, in C and in Fortran order."""
    return math.prod(shape[:axis]) > 1 and math.prod(shape[axis + 1 :]) > 1


def axis_order(
    profile: Profile, rank: Mapping[int, int], search: Callable[[Shape, int], float]
) -> list[int]:
    """The order in which to shrink the axes, when finding a basis costs ``search(shape, axis)``.

    An axis goes early if it is cheap and leaves little for the others. The longest is also
    tried first and last, where the others may have shrunk enough to solve it exactly.
    The order does not depend on the layout of the data, so the result does not either,
    unless the storage makes an axis slow to start with. A fixed order costs up to 1.8 times.
    """
    shape = profile.shape

    def work(current: Shape, axis: int) -> float:
        writing = 5 * _FETCH * rank[axis] / current[axis]
        units = search(current, axis) + product(rank[axis]) + writing
        if is_inner(current, axis):
            return units * INNER_SLOWDOWN
        return units * (_LAST_SLOWDOWN if axis > 1 else 1.0)

    def total(order: list[int]) -> float:
        current = shape
        units = 0.0
        for axis in order:
            units += math.prod(current) * work(current, axis)
            current = replaced(current, axis, rank[axis])
        return units

    order = sorted(rank, key=lambda axis: (rank[axis] / shape[axis] - 1) / work(shape, axis))
    if len({shape[axis] for axis in order}) > 1:
        longest = max(order, key=shape.__getitem__)
        others = [axis for axis in order if axis != longest]
        order = min(order, [longest, *others], [*others, longest], key=total)
    first = next((axis for axis in order if axis not in profile.slow_axes), None)
    return sorted(order, key=lambda axis: axis != first)
