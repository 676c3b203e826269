"""
Denoise a video
===============

A clip is written, read back with :func:`~sklearn_tensor.io.read_video`, and denoised after noise
has been added. Here the camera pans over a photograph.
"""

import tempfile

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_tensor import denoise, io
from sklearn_tensor.metrics import psnr

photo = load_sample_image("flower.jpg")
with tempfile.TemporaryDirectory() as folder:
    pan = np.stack([photo[110:206, 210 + 2 * t : 338 + 2 * t] for t in range(16)])
    io.write_video(f"{folder}/pan.mp4", pan)
    clip = io.read_video(f"{folder}/pan.mp4")

noisy = clip + np.random.default_rng(0).normal(0, 30, clip.shape)
cleaned = denoise(noisy, effort="medium")

figure, axes = plt.subplots(1, 3, figsize=(9, 2.7), layout="constrained")
panels = {
    "clean": clip,
    f"noisy, {psnr(clip, noisy):.1f} dB": noisy,
    f"denoised, {psnr(clip, cleaned):.1f} dB": cleaned,
}
for ax, (title, frames) in zip(axes, panels.items(), strict=True):
    ax.imshow(frames[8].clip(0, 255).astype("uint8"))
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
