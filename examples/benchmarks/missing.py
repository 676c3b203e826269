"""Filling gaps: impute and RBKITucker, beside TensorLy's masked fits and KNNImputer.

Errors are on the hidden entries, in percent of the data's standard deviation.
"""

import warnings

import numpy as np
import tensorly.datasets
from common import describe_machine, load_images, load_video, make_parser, print_table, timed
from scipy import ndimage
from sklearn.impute import KNNImputer
from tensorly.decomposition import parafac, tucker

from sklearn_tensor import RBKITucker, impute
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor


def scattered(shape, share):
    return np.random.default_rng(0).random(shape) < share


def sea_temperatures():
    import iris_sample_data
    import netCDF4

    with netCDF4.Dataset(f"{iris_sample_data.path}/ostia_monthly.nc") as file:
        sea = file["surface_temperature"][:].astype(float).filled(np.nan)
    sky = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(sea.shape), (0.5, 3, 6))
    return sea, sky > np.median(sky)


def cases(args):
    """Name, truth, data, what to hide, and a rank."""
    side = 40 if args.quick else 100
    clean = make_low_rank_tensor((side,) * 3, 8, random_state=0)
    noisy = add_noise(clean, snr_db=10, random_state=1)
    for share in (0.5,) if args.quick else (0.9, 0.97):
        yield f"planted, {share:.0%}", clean, noisy, scattered(clean.shape, share), (8, 8, 8)
    if args.quick:
        return
    pines = np.array(tensorly.datasets.load_indian_pines().tensor[:64, :64, ::2], float)
    for share, rank in [(0.9, (24, 24, 4)), (0.5, (40, 40, 10))]:
        yield f"Indian Pines, {share:.0%}", pines, pines, scattered(pines.shape, share), rank
    il2 = np.array(tensorly.datasets.load_IL2data().tensor)
    yield "IL-2, 10%", il2, il2, scattered(il2.shape, 0.1), (5, 3, 5, 4)
    sea, clouds = sea_temperatures()
    yield "sea, clouds", sea, sea, clouds, (16, 10, 40)
    if (news := load_video(args, "news", 30)) is not None:
        news = news.reshape(30, 72, 4, 88, 4, 3).mean(axis=(2, 4))
        yield "news, 80%", news, news, scattered(news.shape, 0.8), (6, 36, 44, 3)


def contenders(X, rank):
    seen = ~np.isnan(X)
    start = np.where(seen, X, np.nanmean(X))

    def neighbours():
        axis = int(np.argmin(np.abs(np.array(X.shape) - 100)))
        moved = np.moveaxis(X, axis, -1)
        rows = KNNImputer(keep_empty_features=True).fit_transform(moved.reshape(-1, X.shape[axis]))
        return np.moveaxis(rows.reshape(moved.shape), -1, axis)

    options = {"mask": seen.astype(float), "random_state": 0}
    return {
        "impute": lambda: impute(X),
        "RBKITucker": lambda: (
            RBKITucker(rank, nan_policy="omit", random_state=0).fit(X).reconstruct()
        ),
        "tucker": lambda: tucker(start, rank, **options).to_tensor(),
        "parafac": lambda: parafac(start, max(rank), init="random", **options).to_tensor(),
        "KNNImputer": neighbours,
    }


def fill_table(args):
    rows = []
    for name, truth, data, hidden, rank in cases(args):
        judged, row = hidden & ~np.isnan(truth), [name]
        methods = contenders(np.where(hidden, np.nan, data), rank)
        for method, run in methods.items():
            if method in args.skip:
                row.append("-")
                continue
            result, seconds = timed(run)
            error = np.sqrt(np.mean((result - truth)[judged] ** 2)) / np.nanstd(truth)
            row.append(f"{100 * error:.2f} ({seconds:.2f} s)")
        rows.append(row)
    print_table("Error, and time", ["Data, missing", *methods], rows)


def new_samples(args):
    if (images := load_images(args, "cifar10_test.npz")) is None:
        return
    train, new = images[: 500 if args.quick else 5000], images[-500:]
    model = RBKITucker((45, 16, 16, 3), center=True, nan_policy="omit", random_state=0).fit(train)
    half = np.broadcast_to(scattered((*new.shape[:3], 1), 0.5), new.shape)
    lower = np.broadcast_to(np.arange(32)[:, None, None] >= 16, new.shape)

    def error(X):
        decoded = model.inverse_transform(model.transform(X))
        return f"{100 * np.linalg.norm(decoded - new) / np.linalg.norm(new):.2f}"

    rows = [
        [name, error(np.where(hidden, np.nan, new)), error(np.where(hidden, model.mean_, new))]
        for name, hidden in [("none", False), ("half, scattered", half), ("lower half", lower)]
    ]
    title = "New CIFAR-10 images from 45 components: relative error, %"
    print_table(title, ["Pixels missing", "as gaps", "as the mean"], rows)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--skip", nargs="*", default=[], help="methods to leave out")
    arguments = parser.parse_args()
    describe_machine()
    warnings.filterwarnings("ignore", module="tensorly")
    fill_table(arguments)
    new_samples(arguments)
