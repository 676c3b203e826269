"""The noise that a user states, or that is measured for them, with warnings where it cannot be."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_tensor._noise import brightness, counts, curves, patches, rules, spectrum
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._noise.model import NoiseModel
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor._warnings import warn
from sklearn_tensor.exceptions import NoiseWarning

# Noise below this share of the data is lost in the rounding of the Gram matrices.
_FAINTEST = 1e-9


def stated(noise: Any, noise_std: Any, shape: Shape) -> NoiseModel | None:
    """The model of a given `noise_std`: a number, or an array that broadcasts to `shape`."""
    parameters.choice("noise", noise, ("auto", "white", *_ASKED_FOR))
    if noise_std is None:
        return None
    if noise in ("poisson", "poisson-gaussian"):
        raise parameters.refuse("noise_std", noise_std, "the signal sets this level. Drop it.")
    if noise == "rician":
        return _rician_model(parameters.real("noise_std", noise_std, "(0, inf)"))
    if np.ndim(noise_std) == 0:
        return NoiseModel(parameters.real("noise_std", noise_std, "[0, inf)"), summary="as given")
    std = np.asarray(noise_std)
    if std.dtype.kind not in "iuf" or not (np.isfinite(std).all() and (std >= 0).all()):
        raise parameters.refuse("noise_std", std, "its entries must be finite and not negative.")
    padded = (1,) * (len(shape) - std.ndim) + std.shape
    if std.ndim > len(shape) or any(n not in (1, m) for n, m in zip(padded, shape, strict=True)):
        rule = f"it must broadcast to X, of shape {shape}. Give it axes of length 1 as needed."
        raise parameters.refuse("noise_std", std, rule)
    level = float(std.max())
    return NoiseModel(level, (std.reshape(padded) / (level or 1.0),), summary="as given")


def measured(evidence: Evidence, noise: str) -> NoiseModel:
    """The model of the kind that `noise` names."""
    if noise in _ASKED_FOR:
        return replace(_ASKED_FOR[noise](evidence), rule=f"noise={noise!r}")
    model = rules.one_level(evidence) if noise == "white" else rules.full_model(evidence)
    if model.doubt:
        _warn(
            f"The noise could not be measured: {model.doubt}. Nothing is taken for noise. If X has "
            "some, as from a camera, compression or smoothing, pass noise='correlated' or "
            "noise_std."
        )
    elif model.level and not evidence.shows_signal:
        _warn(
            "X shows no structure above its noise, so nearly all of it counts as noise. If it is "
            "signal, pass a lower noise_std."
        )
    return model


def is_rounding(noise: NoiseModel, tensor: Tensor) -> bool:
    size = math.sqrt(tensor.squared_norm() / tensor.size)
    return noise.is_one_level and noise.level <= max(tensor.eps, _FAINTEST) * size / tensor.scale


def _poisson(evidence: Evidence) -> NoiseModel:
    _refuse_negative(evidence, "poisson", "counts")
    step = counts.step_of(evidence.sampler) or 1.0
    return NoiseModel(1.0, value_per_count=step, summary="Poisson counts")


def _poisson_gaussian(evidence: Evidence) -> NoiseModel:
    if evidence.growth is None:
        raise _no_tiles("poisson-gaussian")
    return rules.with_growth(evidence.growth)


def _correlated(evidence: Evidence) -> NoiseModel:
    if (model := rules.correlated_residual(evidence)) is not None:
        return model
    found = spectrum.most_likely(evidence.cosine_spectra)
    if found is None:
        raise _no_tiles("correlated")
    return rules.with_spectrum(found)


def _rician(evidence: Evidence) -> NoiseModel:
    _refuse_negative(evidence, "rician", "magnitudes")
    std = brightness.rician_std(evidence.tiles(patches.TILES))
    if not std:
        raise _no_tiles("rician")
    return _rician_model(std)


def _rician_model(std: float) -> NoiseModel:
    return NoiseModel(std, curve=curves.rician(std), summary="Rician")


_ASKED_FOR = {
    "poisson": _poisson,
    "poisson-gaussian": _poisson_gaussian,
    "correlated": _correlated,
    "rician": _rician,
}


def _refuse_negative(evidence: Evidence, noise: str, meant_for: str) -> None:
    if evidence.sampler.tiles((1,) * evidence.tensor.ndim, 1 << 16)[0].min() < 0:
        raise ValueError(
            f"noise={noise!r} is for {meant_for}, but X has negative entries. Drop it."
        )


def _no_tiles(noise: str) -> ValueError:
    return ValueError(
        f"noise={noise!r} is measured on small tiles along smooth axes, and X has too few of them "
        "with noise. Pass noise_std, or leave noise='auto'."
    )


def one_level(evidence: Evidence) -> float:
    """With a warning where one level does not describe the noise."""
    model = rules.one_level(evidence)
    if evidence.is_plainly_uneven:
        _warn("The noise is far stronger in some slices of X than in others, but one level is "
              "assumed. Even it out first, with preprocessing.AxisScaler(axis, by='noise'), or "
              "use denoise.")  # fmt: skip
    elif model.doubt and evidence.looks_filtered:
        _warn(f"The noise could not be measured: {model.doubt}, as after smoothing or "
              "resampling. Pass noise_std, a rank or max_error.")  # fmt: skip
    return model.level


def describe(model: NoiseModel) -> str:
    if model.value_per_count is not None:
        return f"Noise: {model.summary} (rule: {model.rule})."
    low = model.level * math.prod(float(f[f > 0].min(initial=np.inf)) for f in model.factors)
    high = model.level * math.prod(float(factor.max()) for factor in model.factors)
    span = f"{low:.3g} to {high:.3g}" if low < high else f"{high:.3g}"
    return f"Noise: {model.summary}, with a standard deviation of {span} (rule: {model.rule})."


def _warn(message: str) -> None:
    warn(message, NoiseWarning)
