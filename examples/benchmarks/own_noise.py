"""`denoise` with no argument, on data with its own noise; and `impute` on metro passengers.

The truth of a picture is the mean of many shots. The diffusion scan has none, so each
direction is predicted from its two nearest denoised ones. That needs DIPY.
"""

import importlib.util
import warnings

import numpy as np
from common import describe_machine, find, make_parser, print_table, timed
from skimage import data as photographs
from skimage.restoration import denoise_nl_means, estimate_sigma

from sklearn_tensor import denoise, impute

PICTURES = {"confocal": "confocal_fmd", "widefield": "widefield_w2s", "cameras": "camera_cc"}
PHOTOGRAPHS = [
    "astronaut",
    "camera",
    "coffee",
    "chelsea",
    "coins",
    "brick",
    "grass",
    "moon",
    "text",
]


def psnr(truth, estimate):
    return 20 * np.log10(255 / np.sqrt(np.mean((estimate.clip(0, 255) - truth) ** 2)))


def non_local_means(X):
    options = {"channel_axis": -1 if X.ndim == 3 else None}
    sigma = estimate_sigma(X, average_sigmas=True, **options)
    return denoise_nl_means(X, 5, 6, h=0.8 * sigma, sigma=sigma, **options)


def pictures(args):
    methods = [np.asarray, denoise, lambda X: denoise(X, noise="correlated"), non_local_means]
    rows = []
    for name, file in PICTURES.items():
        if (path := find(args, f"own_noise/{file}.npz")) is not None:
            archive = np.load(path)
            keys = [key for key in archive if key.endswith("noisy")]
            pairs = [(archive[k] * 1.0, archive[k.replace("noisy", "mean")] * 1.0) for k in keys]
            means = [np.mean([psnr(truth, f(X)) for X, truth in pairs]) for f in methods]
            rows.append([name, *(f"{mean:.2f}" for mean in means)])
    print_table("Mean PSNR", ["", "noisy", "denoise", "'correlated'", "non-local means"], rows)


def nearly_clean(quick):
    side = 64 if quick else 256
    crops = [getattr(photographs, name)()[:side, :side] * 1.0 for name in PHOTOGRAPHS]
    print(f"Clean photographs stay within {min(psnr(X, denoise(X) + 1e-9) for X in crops):.1f} dB.")


def diffusion(args):
    path = find(args, "own_noise/mri.npz")
    if path is None or importlib.util.find_spec("dipy") is None:
        return
    from dipy.denoise.localpca import mppca

    archive = np.load(path)
    key = next(key for key in archive if key.endswith("bvecs"))
    X = archive[key.replace("bvecs", "noisy")] * 1.0
    vectors = np.nan_to_num(archive[key])
    weighted = np.flatnonzero(archive[key.replace("bvecs", "bvals")] > 50)
    for name, method in {"raw": np.asarray, "mppca": mppca, "denoise": denoise}.items():
        errors = []
        for held in (weighted[start::4] for start in range(4)):
            kept = np.setdiff1d(np.arange(X.shape[-1]), held)
            nearest = np.argsort(-np.abs(vectors[held] @ vectors[kept].T), axis=1)[:, :2]
            errors.append(method(X[..., kept])[..., nearest].mean(axis=-1) - X[..., held])
        print(f"Diffusion scan, {name}: {np.sqrt(np.mean(np.square(errors))):.2f}")


def passengers(args):
    if (path := find(args, "factors/hangzhou.npz")) is None:
        return
    X = np.load(path)["X"] * 1.0
    by_time = (80, 108, 25)
    rows = []
    for share, shape in [(0.3, by_time), (0.7, by_time), (0.9, by_time), (0.3, (80, 1, 25))]:
        draws = np.random.RandomState(1000).rand(*shape)  # The masks of the published tables.
        is_hidden = (draws.transpose(0, 2, 1) < share) & (X > 0)
        filled, seconds = timed(lambda h=is_hidden: impute(np.where(h | (X == 0), np.nan, X)))
        errors = (filled - X)[is_hidden]
        figures = 100 * np.mean(np.abs(errors) / X[is_hidden]), np.sqrt(np.mean(errors**2)), seconds
        name = f"{share:.0%} {'at random' if shape == by_time else 'of whole days'}"
        rows.append([name, *(f"{figure:.1f}" for figure in figures)])
    print_table("Hangzhou's metro", ["Missing", "MAPE", "RMSE", "Seconds"], rows)


def main():
    args = make_parser(__doc__).parse_args()
    describe_machine()
    warnings.simplefilter("ignore")
    if not args.quick:
        diffusion(args)
        passengers(args)
        pictures(args)
    nearly_clean(args.quick)


if __name__ == "__main__":
    main()
