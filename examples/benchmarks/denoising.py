"""PSNR and time of denoise, beside BM4D, scikit-image's denoisers and the paper's fixed ranks.

BM4D takes part if the package bm4d is installed; mind its licence. The MRI volume is ch2.nii.gz,
from MRIcron. The peers are told the true noise level. Total variation has no rule for its
weight, so it gets the best of three, chosen on a corner of the data against the clean tensor.
"""

import importlib.util
import time

import numpy as np
from common import describe_machine, load_mri, load_video, make_parser, print_table, race, timed
from skimage import data as photos
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle, denoise_wavelet
from tensorly.datasets import load_indian_pines

from sklearn_tensor import RBKITucker, denoise
from sklearn_tensor.datasets import add_noise
from sklearn_tensor.metrics import estimate_noise, psnr


def measure(clean, snr_db, peak, paper_rank, rounds, no_peers):
    noisy = add_noise(clean, snr_db, random_state=0)
    std, channels = np.std(noisy - clean), -1 if clean.ndim == 4 else None

    def total_variation(X, weight):
        return denoise_tv_chambolle(X, weight=weight, channel_axis=channels)

    corner = np.s_[:24, :96, :96]
    weight = max(
        std * np.array([0.5, 1, 2]),
        key=lambda w: psnr(clean[corner], total_variation(noisy[corner], w)),
    )
    contenders = {
        "denoise": lambda: denoise(noisy),
        "denoise, whole tensor": lambda: denoise(noisy, block_shape=None, random_state=0),
        "wavelet": lambda: denoise_wavelet(noisy, sigma=std, channel_axis=channels),
        "total variation": lambda: total_variation(noisy, weight),
    }
    if no_peers:
        del contenders["total variation"]
    if paper_rank:
        model = RBKITucker(paper_rank, sequential=False, n_refine=0, random_state=0)
        contenders["the paper's ranks"] = lambda: model.fit(noisy).reconstruct()
    seconds, results = race(contenders, rounds, patience=15)
    cells = {
        name: f"{psnr(clean, result, data_range=peak):.2f} dB {seconds[name]:6.2f} s"
        for name, result in results.items()
    }
    cells["time over wavelet's"] = f"{seconds['denoise'] / seconds['wavelet']:.1f}"
    cells["estimated over true noise"] = f"{estimate_noise(noisy) / std:.3f}"
    return cells


def volumes(args):
    """Names, tensors on a scale of 0 to 255, and levels of noise."""
    if not args.quick and (news := load_video(args, "news", 116)) is not None:
        yield "news, grey", news[:32, 64:192, 112:240].mean(axis=-1), (20, 50)
        yield "news, colour", news[100:, 80:176, 40:136], (30,)
    if not args.quick and (flower := load_video(args, "flower", 32)) is not None:
        yield "flower, grey", flower[:, 128:256, 112:240].mean(axis=-1), (5, 20, 50)
    if not args.quick and (scan := load_mri(args)) is not None:
        yield "MRI", scan[50:130, 70:150, 50:130], (10, 30)
    side = 16 if args.quick else 48
    pines = np.asarray(load_indian_pines().tensor, float)[:side, :side]
    yield "Indian Pines", 255 * (pines - pines.min()) / np.ptp(pines), (10, 30)


def by_bm4d(noisy, std):
    import bm4d

    if noisy.ndim == 3:
        return bm4d.bm4d(noisy, std)
    opponent = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
    channels = bm4d.bm4d_multichannel(np.moveaxis(noisy @ opponent.T, -1, 0), std)
    return np.moveaxis(channels, 0, -1) @ opponent


def by_means(noisy, std):
    colour = -1 if noisy.ndim == 3 else None
    return denoise_nl_means(noisy, 5, 6, 0.8 * std, sigma=std, channel_axis=colour)


def compare(title, cases, name, peer):
    contenders = {e: lambda X, _, e=e: denoise(X, effort=e) for e in ("low", "medium", "high")}
    contenders |= {name: peer} if peer else {}
    rows = []
    for label, clean, levels in cases:
        for std in levels:
            noisy = clean + std * np.random.default_rng(0).standard_normal(clean.shape)
            rows.append([f"{label}, {std}"])
            for function in contenders.values():
                start = time.process_time()
                result, seconds = timed(lambda f=function, X=noisy, s=std: f(X, s))
                decibels, cpu = psnr(clean, result, data_range=255), time.process_time() - start
                rows[-1].append(f"{decibels:.2f} {seconds:5.1f} {cpu:5.1f}")
    print_table(f"{title}: PSNR, wall and CPU seconds", ["Data, noise", *contenders], rows)


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--only", choices=["volumes", "photos", "clips"])
    parser.add_argument("--no-peers", action="store_true", help="leave out the slow peers")
    args = parser.parse_args()
    describe_machine()
    if args.only in (None, "volumes"):
        has_peer = not args.no_peers and importlib.util.find_spec("bm4d")
        compare("Volumes", volumes(args), "BM4D", has_peer and by_bm4d)
    if args.only in (None, "photos"):
        names = ["camera"] if args.quick else ["camera", "coins", "astronaut", "chelsea"]
        cases = [(name, getattr(photos, name)().astype(float), (25,)) for name in names]
        compare("Photographs", cases, "non-local means", by_means)
    if args.only in (None, "clips"):
        whole_clips(args)


def whole_clips(args):
    frames, rounds = (10, 1) if args.quick else (100, 1 if args.no_peers else 3)
    columns = {}
    # The paper keeps one temporal component in ten, and on flower one in five.
    for name, snr_db, share in [("news", 5, 10), ("hall", 5, 10), ("flower", 10, 5)]:
        if (clean := load_video(args, name, frames)) is not None:
            rank = (frames // share, 85, 90, 3)
            columns[f"{name}, {snr_db} dB"] = measure(
                clean, snr_db, 255, rank, rounds, args.no_peers
            )
    pines = np.asarray(load_indian_pines().tensor, float)
    columns["Indian Pines, 15 dB"] = measure(pines, 15, pines.max(), None, rounds, args.no_peers)
    names = dict.fromkeys(name for cells in columns.values() for name in cells)
    rows = [[name, *(cells.get(name, "-") for cells in columns.values())] for name in names]
    print_table("PSNR against the clean data, and time", ["", *columns], rows)


if __name__ == "__main__":
    main()
