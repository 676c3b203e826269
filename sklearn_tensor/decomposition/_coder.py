"""A fitted subspace as a value, which encodes and decodes samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sklearn_tensor._caching import cached_property
from sklearn_tensor._factorizations import Factorization, Tucker
from sklearn_tensor._missing import kriging
from sklearn_tensor._solvers import robust
from sklearn_tensor._tensor import Tensor, errors, kernels, samples, windows
from sklearn_tensor._tensor.device_tensor import DeviceTensor
from sklearn_tensor._tensor.passes import check_finite, refuse_infinity
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._threads import own_threads
from sklearn_tensor._typing import Array, DType, Window
from sklearn_tensor._validation import data, gaps
from sklearn_tensor._validation.intake import Intake
from sklearn_tensor._validation.sparse import SparseStorage
from sklearn_tensor.decomposition import _device, _sparse
from sklearn_tensor.decomposition._masks import SeenBasis
from sklearn_tensor.decomposition._scaling import CodeScaling

# So many of the model's samples, or entries of them, show its covariance.
_PRIOR_SAMPLES = 2048
_PRIOR_ENTRIES = 1 << 22
_FEWEST_PRIOR_SAMPLES = 32


@dataclass(frozen=True)
class Coder:
    model: Factorization
    mean: Array | None
    #: The positions that no training sample showed, if any.
    mask: Array | None
    relative_error: float
    intake: Intake
    #: The number of training samples. A stream's model has fewer stand-ins for them.
    n_samples: int
    verbose: bool
    has_stand_ins: bool = False
    takes_sparse: bool = False
    needs_float64: bool = False
    resists_outliers: bool = False
    #: The value of a flat background in the training data, which is never an outlier.
    background: float | None = None
    #: What fills gaps, if the model no longer has the samples to show it.
    prior: kriging.Prior | None = None
    #: What the codes refer to, if not the model's own basis.
    seen_basis: SeenBasis | None = None
    has_positive_codes: bool = False
    scaling: CodeScaling = field(default_factory=CodeScaling)

    def dtype(self, storage: Storage) -> DType:
        if self.needs_float64:
            return np.dtype(np.float64)
        return data.working_dtype(storage)

    def open(self, X: Any) -> Storage:
        """Check the samples, and make them ready to be encoded."""
        return self.repaired(self.intake.checked(X, self.takes_sparse))

    def repaired(self, storage: Storage) -> Storage:
        """Replace outliers, and fill any gaps under the model's own covariance."""
        if isinstance(storage, SparseStorage) and self.mask is not None:
            raise ValueError(
                "X is sparse, but this model must ignore the positions in mask_, which it can only "
                "do in dense samples. Pass X.toarray(), or X.todense()."
            )
        if isinstance(storage, SparseStorage):
            return storage
        if self.resists_outliers:
            small = self.model.with_stand_ins()
            typical = small.expand(windows.everything(small.shape))
            # A background would pass for the usual units, and all else for far larger ones.
            units = robust.units_of(typical) if self.background is None else np.ones(())
            size = float(np.abs(typical / units).max()) / math.sqrt(self.n_samples)
            resistant = partial(
                _without_outliers,
                self.model,
                self.mean,
                units,
                size,
                self.background,
                self.intake.omits,
            )
            storage = storage.with_samples_mapped(resistant, self.dtype(storage))
        if not self.intake.omits or (self.mask is None and gaps.is_plainly_complete(storage)):
            return storage
        return storage.with_samples_mapped(self.gap_filler(), self.dtype(storage))

    def gap_filler(self) -> "_GapFiller":
        typical = self._typical_samples()
        blanks = self.seen_basis is not None
        return _GapFiller(typical, self.mean, self.mask, self.relative_error, self.prior, blanks)

    def codes(self, X: Any) -> Any:
        return self.encode(self.open(X), lazy=True)

    def encode(self, storage: Storage, lazy: bool) -> Any:
        dtype = self.dtype(storage)
        width = self.model.n_components
        final = partial(
            _final_codes, self.model, self.seen_basis, self.has_positive_codes, self.scaling
        )
        if isinstance(storage, SparseStorage):
            return final(_sparse.encode(self.model, self.mean, storage.entries())).astype(dtype)
        if lazy and storage.is_lazy:
            codes = samples.encode_lazily(storage, dtype, self.mean, self.model.encode, width)
            return codes.map_blocks(final, dtype=dtype)
        if storage.computes_on_device(dtype):
            on_device = DeviceTensor.checked(storage, dtype, self.mean)
            return final(_device.encode(self.model, on_device))
        tensor = Tensor.open(storage, dtype, mean=self.mean, verbose=self.verbose)
        ranks = [rank for rank in self.model.multilinear_rank[1:] if rank]
        vectors = min(ranks, default=math.inf) if isinstance(self.model, Tucker) else math.inf
        with own_threads(kernels.is_worth_threads(tensor.size, vectors)):
            return final(tensor.encode(self.model.encode, width))

    def decode(self, X: Any, out: Any = None) -> Any:
        codes = data.check_data(X)
        if codes.shape[1:] != (self.model.n_components,):
            raise ValueError(
                f"X has shape {codes.shape}, but codes have shape (n_samples, "
                f"{self.model.n_components}). Pass what transform returned."
            )
        decode_rows = partial(_decoded, self.model, self.mean, self.seen_basis, self.scaling)
        dtype = data.working_dtype(codes)
        layout = self.intake.layout
        device = _device.dispatched(X)
        is_plain = out is None and self.seen_basis is None
        if device and device.multiplies_in(dtype) and is_plain and isinstance(self.model, Tucker):
            rows = Tensor.open(codes, dtype).read(windows.everything(codes.shape))
            decoded = _device.decode(self.model, self.mean, self.scaling.invert(rows), device)
            return device.xp.reshape(decoded, (len(rows), *layout))
        inputs = [X, codes.source]
        return samples.decode(codes, dtype, decode_rows, self.model.shape[1:], layout, out, inputs)

    def expand(self, window: Window) -> Array:
        """Return a window of the approximation of the training tensor."""
        return with_mean(self.model.expand(window), self.mean, window)

    def approximation(self, X: Any) -> Any:
        return self.decode(self.codes(X))

    def freedom(self, X: Any) -> float:
        """The number of components of a sample."""
        return self.model.n_components

    def error_and_norm(self, X: Any, reference: Any = None) -> tuple[float, float]:
        """``‖reference - X̂‖`` and ``‖reference‖``, for the projection X̂; by default, of X."""
        storage = self.open(X)
        if isinstance(storage, SparseStorage) and (reference is None or reference is X):
            return _sparse.error_and_norm(self.model, self.mean, storage.entries())
        codes = self.encode(storage, lazy=False)
        if reference is not None or (self.intake.omits and not self.resists_outliers):
            storage = self.intake.aligned(X if reference is None else reference, "y")
            storage = data.with_sample_shape(storage, self.intake.sample_shape)
        return self.error_of_codes(codes, storage)

    def error_of_codes(self, codes: Array, truth: Storage) -> tuple[float, float]:
        """Return ‖X - X̂‖ and ‖X‖, with X̂ decoded from `codes`."""
        if self.intake.omits and not gaps.is_plainly_complete(truth):
            return errors.where_observed(truth, self._decoder(codes))
        dtype = self.dtype(truth)
        is_plain = self.seen_basis is None and truth.computes_on_device(dtype)
        if is_plain and isinstance(self.model, Tucker):
            on_device = DeviceTensor.checked(truth, dtype)
            return _device.error_and_norm(
                self.model, self.mean, self.scaling.invert(codes), on_device
            )
        return errors.against_model(truth, self._decoder(codes))

    def squared_residuals(self, X: Any) -> Array:
        """Return each sample's squared distance from its projection, as if it had no gaps."""
        storage = self.open(X)
        if isinstance(storage, SparseStorage):
            return _sparse.squared_residuals(self.model, self.mean, storage.entries())
        codes = self.encode(storage, lazy=False)
        squares, observed = errors.by_sample(self.intake.checked(X), self._decoder(codes))
        complete = math.prod(self.intake.sample_shape)
        if self.mask is not None:
            complete -= int(self.mask.sum())
        return squares * _residual_growth(observed, complete, self.model.n_components)

    def code_norms(self) -> Array:
        """The norm of each column of the training samples' codes, if the basis is orthonormal."""
        if self.seen_basis is not None:
            return self.seen_basis.norms
        if not isinstance(self.model, Tucker):  # A train, whose first core holds the codes.
            return np.array([kernels.norm(column) for column in self.model.arrays["core_0"][0].T])
        if self.has_stand_ins and self.model.factors[0] is None:
            raise AttributeError("A stream with its sample axis whole does not know its variances.")
        return self.model.code_norms()

    def centred_code_norms(self) -> Array:
        """Return `code_norms` about the mean code, if that is subtracted."""
        norms = self.code_norms()
        if self.scaling.mean is None:
            return norms
        offsets = math.sqrt(self.n_samples) * np.abs(self.scaling.mean, dtype=float)
        return np.sqrt(np.maximum(norms - offsets, 0)) * np.sqrt(norms + offsets)

    def training_error_and_norm(self) -> tuple[float, float]:
        """The parts of the training data are at right angles: mean, model and error."""
        mean = np.zeros(()) if self.mean is None else self.mean
        if self.seen_basis is not None and self.mask is not None:
            mean = np.where(self.mask, 0, mean)
        offset = kernels.norm(mean) * math.sqrt(self.n_samples)
        kept = math.hypot(kernels.norm(self.code_norms()), offset)
        norm = kept / math.sqrt(max(1 - self.relative_error**2, 1e-300))
        return self.relative_error * norm, norm

    def _typical_samples(self) -> Factorization:
        """Samples with the covariance of the training data, less its mean."""
        if not self.has_stand_ins:
            return self.model
        assert isinstance(self.model, Tucker)
        # At the size of real samples, and with either sign so that their mean is 0.
        core = self.model.core * math.sqrt(len(self.model.core) / self.n_samples)
        return Tucker(np.concatenate([core, -core]), [None, *self.model.factors[1:]])

    def _decoder(self, codes: Array) -> Callable[[Window], Array]:
        decode_rows = partial(_decoded, self.model, self.mean, self.seen_basis, self.scaling)
        return lambda window: decode_rows(codes[window[0]], window)


@dataclass(frozen=True)
class _GapFiller:
    """A function of whole samples. It expands the model only once it meets a gap."""

    model: Factorization
    mean: Array | None
    mask: Array | None
    relative_error: float
    known: kriging.Prior | None
    #: Whether the mask gets the mean, and so adds nothing to any code.
    blanks_the_mask: bool

    def __call__(self, block: Array) -> Array:
        refuse_infinity(block)
        if self.mask is not None:
            block = np.where(self.mask, np.nan, block)
        is_blank = np.asarray(self.blanks_the_mask and self.mask)
        if (np.isnan(block) & ~is_blank).any():
            block = self.prior.filled(block)
        return np.where(is_blank, 0 if self.mean is None else self.mean, block)

    @cached_property
    def prior(self) -> kriging.Prior:
        if self.known is not None:
            return self.known
        total, *sample_shape = self.model.shape
        affordable = max(_PRIOR_ENTRIES // math.prod(sample_shape), _FEWEST_PRIOR_SAMPLES)
        chosen = np.linspace(0, total - 1, min(total, _PRIOR_SAMPLES, affordable))
        everything = windows.everything(self.model.shape)
        typical = self.model.expand(everything, chosen.round().astype(int)).astype(float)
        typical = with_mean(typical, self.mean, everything)
        # What the model leaves out counts as noise.
        noise_std = self.relative_error * kernels.norm(typical) / typical.size**0.5
        return kriging.prior_of(typical, noise_std)


def _without_outliers(
    model: Factorization,
    mean: Array | None,
    units: Array,
    size: float,
    background: float | None,
    allows_gaps: bool,
    block: Array,
) -> Array:
    """Whole samples, with their outliers replaced."""
    (refuse_infinity if allows_gaps else check_finite)(block)
    shape = (-1, *block.shape[1:])
    whole = windows.everything(block.shape)
    is_scaled = units.size > 1

    def project(rows: Array) -> Array:
        samples = rows.reshape(shape) * units if is_scaled else rows.reshape(shape)
        projected = model.decode(model.encode(samples, whole), whole)
        return (projected / units if is_scaled else projected).reshape(rows.shape)

    centred = block if mean is None else block - mean
    rows = (centred / units if is_scaled else centred).reshape(len(block), -1)
    is_flat = block == (np.nan if background is None else background)
    cleaned = robust.without_outliers(rows, project, is_flat.reshape(rows.shape), size)
    if cleaned is rows:
        return block
    is_changed = (cleaned != rows).reshape(shape)
    cleaned = cleaned.reshape(shape) * units + (0 if mean is None else mean)
    return np.where(is_changed, cleaned, block).astype(block.dtype)


def _residual_growth(observed: Array, complete: int, n_components: int) -> Array:
    """Return how much larger a residual would be with all entries: the ratio of their freedoms.

    Gaps are filled under a prior, so that few observed entries are not fitted exactly.
    """

    def freedom(entries: Any) -> Array:
        return entries**2 / (entries + n_components)

    return freedom(complete) / np.where(observed > 0, freedom(observed), np.nan)


def _final_codes(
    model: Any, seen: SeenBasis | None, positive: bool, scaling: CodeScaling, codes: Array
) -> Array:
    """Return the codes that users get, from coefficients in the model's own basis."""
    if seen is not None:
        codes = codes @ seen.mixing.T.astype(codes.dtype)
    elif positive:
        codes = model.nearest_positive(codes)
    return scaling.apply(codes)


def _decoded(
    model: Factorization,
    mean: Array | None,
    seen: SeenBasis | None,
    scaling: CodeScaling,
    codes: Array,
    window: Window,
) -> Array:
    codes = scaling.invert(codes)
    if seen is not None:
        codes = codes @ seen.mixing.astype(codes.dtype)
    return with_mean(model.decode(codes, window), mean, window)


def with_mean(block: Array, mean: Array | None, window: Window) -> Array:
    if mean is not None:
        block += mean[window[1:]]
    return block
