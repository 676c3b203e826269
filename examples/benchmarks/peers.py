"""PCA and the other Tucker implementations, each as a function whose result `expand` takes."""

import math
from types import SimpleNamespace

import numpy as np
import tensorly
from sklearn.decomposition import PCA
from sklearn.utils.extmath import randomized_svd
from tensorly.decomposition import tucker


def plain_gram_hosvd(X, rank):
    """Sequential HOSVD by Gram matrices, with no transposing copies.

    It goes through the axes in order, unless axis 0 is longer than all others together.
    """
    order = range(X.ndim)[:: -1 if len(X) ** 2 > X.size else 1]
    factors, core, shape = [None] * X.ndim, X, list(X.shape)
    for step, axis in enumerate(order):
        if order.step < 0:  # Each product brings its axis to the front, and the next is last.
            stack = core.reshape(-1, shape[axis]).T[None]
        else:
            stack = core.reshape(math.prod(shape[:step]), shape[axis], -1)
        if stack.shape[2] < 16:  # Too thin for a loop of products; the tensor is small by now.
            gram = np.tensordot(stack, stack, [(0, 2), (0, 2)])
            factor = leading_eigenvectors(gram, rank[axis])
        elif len(stack) == 1 and stack.shape[1] > stack.shape[2]:
            right = leading_eigenvectors(stack[0].T @ stack[0], rank[axis])
            factor = np.linalg.qr(stack[0] @ right)[0]
        else:
            factor = leading_eigenvectors(sum(matrix @ matrix.T for matrix in stack), rank[axis])
        core = stack[:, :, 0] @ factor if stack.shape[2] == 1 else factor.T @ stack
        factors[axis], shape[axis] = factor, rank[axis]
    return core.reshape(rank), factors


def leading_eigenvectors(gram, count):
    return np.ascontiguousarray(np.linalg.eigh(gram)[1][:, : -count - 1 : -1])


def tensorly_default(X, rank):
    return tucker(X, list(rank))


def tensorly_randomized(X, rank):
    return tucker(X, list(rank), n_iter_max=1, svd="randomized_svd", random_state=0)


def sklearn_randomized_svd(X, rank):
    left, values, right = randomized_svd(X, rank[0], random_state=0)
    return np.diag(values), [left, right.T]


def sklearn_pca(X, rank):
    """PCA of the flattened samples, with as many components as the rank of axis 0."""
    rows = X.reshape(len(X), -1)
    pca = PCA(rank[0], random_state=0)
    codes = pca.fit_transform(rows)
    return SimpleNamespace(reconstruct=lambda: pca.inverse_transform(codes).reshape(X.shape))


def pyttb_hosvd(X, rank, tolerance=0):
    """Returns the function to time, so that pyttb's conversion to Fortran order is free."""
    import pyttb

    tensor = pyttb.tensor(X)
    # It forms the Gram matrix of every axis, so an axis longer than all others goes last.
    order = sorted(range(X.ndim), key=lambda axis: X.shape[axis] ** 2 > math.prod(X.shape))

    def run():
        ranks = None if rank is None else np.array(rank)
        result = pyttb.hosvd(tensor, tolerance, verbosity=-1, dimorder=order, ranks=ranks)
        return result.core.data, result.factor_matrices

    return run


def expand(result):
    if hasattr(result, "reconstruct"):
        return result.reconstruct()
    return tensorly.tucker_to_tensor(tuple(result))
