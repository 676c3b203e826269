"""Where the defaults could do harm: denoise on ordinary pictures, and RobustTucker under spikes.

A crop counts as harmed if it ends over 1 dB below both its input and scikit-image's blind wavelets.
A robust fit counts as right if it is within 5% of the clean data, and 2 of its rank on each axis.
"""

import warnings

import numpy as np
import tensorly
from common import describe_machine, make_parser
from skimage import data
from skimage.restoration import denoise_wavelet

from sklearn_tensor import RobustTucker, denoise

PHOTOGRAPHS = ["astronaut", "camera", "cat", "clock", "coffee", "coins", "moon", "rocket"]
SCIENCE = ["cell", "hubble_deep_field", "immunohistochemistry"]
TEXTURES = ["brick", "grass", "gravel"]
DRAWINGS = ["checkerboard", "colorwheel", "horse", "logo", "page", "text", "pixel art", "pixel art"]


def crop(rng):
    name = rng.choice(PHOTOGRAPHS + SCIENCE + TEXTURES + DRAWINGS)
    if name == "pixel art":
        cell = rng.integers(2, 7)
        tones = rng.choice(rng.uniform(0, 255, rng.integers(2, 9)), (160, 160))
        picture = np.kron(tones, np.ones((cell, cell)))
    else:
        picture = getattr(data, name)() * (255.0 if name == "horse" else 1.0)
    sides = np.minimum(rng.integers(64, 200), picture.shape[:2])
    top, left = rng.integers(np.subtract(picture.shape[:2], sides) + 1)
    part = picture[top : top + sides[0], left : left + sides[1]]
    return name, part[..., :3] if part.ndim == 3 else part


def loss_in_decibels(seed):
    rng = np.random.default_rng(seed)
    name, clean = crop(rng)
    std = rng.uniform(1, 10)
    noisy = clean + rng.normal(0, std, clean.shape)
    peer = 255 * denoise_wavelet(noisy / 255, channel_axis=-1 if clean.ndim == 3 else None)
    given, theirs, ours = (np.linalg.norm(each - clean) for each in (noisy, peer, denoise(noisy)))
    return f"seed {seed}, {name}, noise {std:.1f}", 20 * np.log10(ours / max(given, theirs))


def spiky(seed):
    """The clean data, its rank, and a copy with 1% of spikes, by turns with noise and zeros."""
    rng = np.random.default_rng(seed)
    has_noise, has_zeros, is_matrix = seed & 1, seed & 2, seed & 4
    shape = rng.integers(50, 120, 2) if is_matrix else rng.integers(20, 45, 3)
    rank = int(rng.integers(1, 5))
    factors = [rng.normal(size=(length, rank)) for length in shape]
    for factor in factors[1:] if has_zeros else []:
        width = int(len(factor) * rng.uniform(0.25, 0.45))
        factor[np.roll(np.arange(len(factor)), rng.integers(width)) >= width] = 0
    clean = tensorly.cp_to_tensor((None, factors))
    size = clean[clean != 0].std()
    noisy = clean + has_noise * 0.03 * size * rng.normal(size=shape) * (clean != 0)
    spikes = rng.uniform(5, 20) * size * rng.choice([-1, 1], shape) * (rng.random(shape) < 0.01)
    return clean, rank, noisy + spikes


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["denoise", "robust"])
    args = parser.parse_args()
    describe_machine()
    warnings.simplefilter("ignore")
    seeds = range(args.seed, args.seed + (8 if args.quick else 104))
    if args.only != "robust":
        harmed = [(name, loss) for name, loss in map(loss_in_decibels, seeds) if loss > 1]
        print(f"denoise harms {len(harmed)} of {len(seeds)} crops")
        print(*(f"  {name}: {loss:.1f} dB" for name, loss in harmed), sep="\n")
    if args.only != "denoise":
        wrong = []
        for seed in seeds:
            clean, rank, X = spiky(seed)
            model = RobustTucker(random_state=0).fit(X)
            error = np.linalg.norm(model.reconstruct() - clean) / np.linalg.norm(clean)
            if error > 0.05 or np.abs(np.subtract(model.rank_, rank)).max() > 2:
                wrong.append(f"  seed {seed}: rank {model.rank_} for {rank}, error {error:.2f}")
        print(
            f"RobustTucker is right on {len(seeds) - len(wrong)} of {len(seeds)}", *wrong, sep="\n"
        )


if __name__ == "__main__":
    main()
