"""Samples on a device under a model, and results in the kind of array that was given."""

import math
from typing import Any

import numpy as np
from sklearn import get_config

from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._tensor.device import Device, is_foreign, to_host
from sklearn_tensor._tensor.device_tensor import DeviceTensor
from sklearn_tensor._typing import Array


def encode(model: Any, samples: DeviceTensor) -> Array:
    """The codes of samples from which the mean was taken, under any factorization."""
    if isinstance(model, Tucker):
        cores = samples.project({a: f for a, f in enumerate(model.factors) if a and f is not None})
        if model.directions is None:
            codes = cores.project_now({}).reshape(samples.shape[0], -1)
        else:
            codes = cores.cross(0, model.directions)
    else:
        codes = model.codes_of(samples)
    return (codes / samples.scale).astype(samples.dtype, copy=False)


def decode(model: Tucker, mean: Array | None, codes: Array, device: Device) -> Any:
    """The samples that have these codes, on the device."""
    cores = device.holding(codes)
    if model.directions is not None:
        cores = cores @ device.holding(model.directions.reshape(codes.shape[1], -1), codes.dtype)
    tensor = DeviceTensor.derived(device.xp.reshape(cores, (-1, *model.core.shape[1:])))
    samples = tensor.project({a: f.T for a, f in enumerate(model.factors) if a and f is not None})
    return samples.values if mean is None else samples.values + device.holding(mean, codes.dtype)


def error_and_norm(
    model: Tucker, mean: Array | None, codes: Array, truth: DeviceTensor
) -> tuple[float, float]:
    """Return ‖X - X̂‖ and ‖X‖, with X̂ decoded from `codes`."""
    squares = truth.distance_to(decode(model, mean, codes.astype(truth.dtype), truth.device))
    return math.sqrt(squares) / truth.scale, math.sqrt(truth.squared_norm()) / truth.scale


def dispatched(X: Any) -> Device | None:
    """The device of `X`, if scikit-learn's array_api_dispatch asks for results there."""
    if get_config()["array_api_dispatch"] and is_foreign(X):
        return Device.of(X)
    return None


def like(X: Any, result: Any) -> Any:
    """A result, where `dispatched` wants it."""
    device = dispatched(X)
    return device.holding(result) if device and isinstance(result, np.ndarray) else result


def name_of(X: Any) -> str | None:
    """Return the name of the device that `dispatched` gives."""
    device = dispatched(X)
    return None if device is None else f"{device.xp.__name__} on {device.place}"


def move_attributes(estimator: Any, X: Any) -> None:
    """Put the fitted arrays where `dispatched` wants those of `X`, or else on the host."""
    for name in {"mean_", "mask_", "error_history_"} & set(vars(estimator)):
        setattr(estimator, name, like(X, to_host(getattr(estimator, name))))
    estimator._anchor = like(X, np.zeros(0)) if dispatched(X) else None


def beside(anchor: Any, array: Array | None) -> Any:
    """Return the array on the device of `anchor`, if there is one."""
    return array if anchor is None or array is None else Device.of(anchor).holding(array)
