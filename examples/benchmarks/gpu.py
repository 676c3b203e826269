"""Time a Tucker fit of an array on a GPU, beside TensorLy's on the same card and ours on the host.

It needs PyTorch, CuPy or JAX with CUDA, and the extra array-api. The first call of each contender
is left out of the best time, since it may compile. Fit is against the clean tensor.
"""

from functools import partial
from importlib import import_module

import numpy as np
import peers
import tensorly
from common import describe_machine, make_parser, print_table, race

from sklearn_tensor import RBKITucker
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
from sklearn_tensor.metrics import fit_score

CASES = [((200, 200, 200), 10), ((500, 500, 500), 20), ((2000, 2000, 30), 10)]
PEERS = {"TensorLy, randomized": peers.tensorly_randomized, "TensorLy": peers.tensorly_default}


def on_gpu(library, X):
    if library == "pytorch":
        return import_module("torch").asarray(X, device="cuda")
    if library == "cupy":
        return import_module("cupy").asarray(X)
    if library == "jax":
        return import_module("jax").device_put(X)
    return X


def ours(X, rank):
    return RBKITucker(rank, random_state=0).fit(X)


def theirs(method, library, X, rank):
    """Its result is brought to the host, as ours is. That also waits for the card."""
    with tensorly.backend_context(library):
        core, factors = method(X, rank)
        return tensorly.to_numpy(core), [tensorly.to_numpy(factor) for factor in factors]


def cells(args, contenders, clean):
    """Milliseconds and Fit of each contender, and then the milliseconds of our first call."""
    first, _ = race(contenders, rounds=1)
    seconds, results = race(contenders, args.rounds)
    found = {}
    for name, result in results.items():
        fit = 100 * fit_score(clean, peers.expand(result))
        found[name] = f"{1000 * seconds[name]:.0f} ({fit:.2f})"
    row = [found.get(name, "-") for name in ("RBKITucker", *PEERS)]
    return [*row, f"{1000 * first['RBKITucker']:.0f}"]


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--libraries", nargs="+", choices=["pytorch", "cupy", "jax"], default=[])
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    describe_machine()
    for library in args.libraries:  # Loading TensorLy's backend for JAX empties JAX's caches.
        tensorly.set_backend(library)
    tensorly.set_backend("numpy")
    for shape, rank in [((30, 20, 10), 3)] if args.quick else CASES:
        clean = make_low_rank_tensor(shape, rank, random_state=0)
        X = add_noise(clean, -10, random_state=0).astype(np.float32)
        ranks = (rank,) * X.ndim
        rows = []
        for library in ["numpy", *args.libraries]:
            held = on_gpu(library, X)
            contenders = {"RBKITucker": partial(ours, held, ranks)}
            if library != "numpy":
                for name, method in PEERS.items():
                    contenders[name] = partial(theirs, method, library, held, ranks)
            rows.append([library, *cells(args, contenders, clean)])
        title = f"Milliseconds (Fit) on {shape} in float32, at rank {rank}"
        print_table(title, ["", "RBKITucker", *PEERS, "our first call"], rows)


if __name__ == "__main__":
    main()
