"""PSNR and time of denoise, beside scikit-image's denoisers and the paper's fixed ranks.

The peers are told the true noise level. Total variation has no rule for its weight, so it
gets the best of three, chosen on a corner of the data against the clean tensor.
"""

import numpy as np
from common import describe_machine, load_video, make_parser, print_table, race
from skimage.restoration import denoise_tv_chambolle, denoise_wavelet
from tensorly.datasets import load_indian_pines

from sklearn_tensor import RBKITucker, denoise
from sklearn_tensor.datasets import add_noise
from sklearn_tensor.metrics import estimate_noise, psnr


def measure(clean, snr_db, peak, paper_rank, rounds):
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


def main():
    args = make_parser(__doc__).parse_args()
    describe_machine()
    frames, rounds = (10, 1) if args.quick else (100, 3)
    columns = {}
    # The paper keeps one temporal component in ten, and on flower one in five.
    for name, snr_db, share in [("news", 5, 10), ("hall", 5, 10), ("flower", 10, 5)]:
        if (clean := load_video(args, name, frames)) is not None:
            rank = (frames // share, 85, 90, 3)
            columns[f"{name}, {snr_db} dB"] = measure(clean, snr_db, 255, rank, rounds)
    pines = np.asarray(load_indian_pines().tensor, float)
    columns["Indian Pines, 15 dB"] = measure(pines, 15, pines.max(), None, rounds)
    names = dict.fromkeys(name for cells in columns.values() for name in cells)
    rows = [[name, *(cells.get(name, "-") for cells in columns.values())] for name in names]
    print_table("PSNR against the clean data, and time", ["", *columns], rows)


if __name__ == "__main__":
    main()
