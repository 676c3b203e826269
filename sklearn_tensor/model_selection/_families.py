"""Which candidates of a search can share a fit. Nothing here sees the data."""

from dataclasses import dataclass, field
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from sklearn_tensor._validation import parameters
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor.decomposition import HOSVD, RBKITucker, RobustTucker
from sklearn_tensor.denoising import TensorDenoiser

# The comparison methods are left out: with the sketch of a larger rank, they are other methods.
_SHARING = (RBKITucker, HOSVD, RobustTucker)


@dataclass(frozen=True)
class Candidate:
    #: Its row in `cv_results_`.
    number: int
    settings: dict[str, Any]
    #: With these settings, and not fitted.
    estimator: Any

    @classmethod
    def of(cls, number: int, base: Any, settings: dict[str, Any]) -> "Candidate":
        return cls(number, settings, clone(base).set_params(**clone(settings, safe=False)))

    @property
    def steps(self) -> list[Any]:
        return list(steps_of(self.estimator).values())

    @property
    def reads_blocks(self) -> bool:
        """Whether the samples meet one of this package's steps first."""
        return any(isinstance(step, TensorTransformer) for step in self.steps[:1])


@dataclass(frozen=True)
class Family:
    """Candidates that are equal up to the step at `position`, but for its rank."""

    position: int
    members: list[Candidate] = field(default_factory=list)

    def rank_of(self, member: Candidate) -> Any:
        return _decomposition(member.steps[self.position]).rank

    def largest_step(self) -> Any:
        """A new such step, with the largest rank of each axis."""
        ranks = [self.rank_of(member) for member in self.members]
        step = clone(self.members[0].steps[self.position])
        ndim = max(len(rank) if parameters.is_sequence(rank) else 0 for rank in ranks)
        if ndim == 0:
            largest = max(ranks)
        else:
            by_axis = zip(*(parameters.sizes("rank", rank, ndim) for rank in ranks), strict=True)
            largest = tuple(max(filter(None, entries), default=None) for entries in by_axis)
        _decomposition(step).set_params(rank=largest)
        return step


def families(candidates: list[Candidate], can_be_last: bool, can_lead: bool) -> list[Family]:
    """Return the groups of candidates that can share a fit. The others are in none.

    The scorers decide whether a shared step may be the last, and whether it may lead to others.
    """
    found: dict[Any, Family] = {}
    for candidate in candidates:
        position, key = _shared_part(candidate)
        if position is None or get_tags(candidate.estimator).input_tags.pairwise:
            continue
        if can_be_last if position == len(candidate.steps) - 1 else can_lead:
            found.setdefault(key, Family(position)).members.append(candidate)
    return [
        family
        for family in found.values()
        if len({repr(family.rank_of(member)) for member in family.members}) > 1
    ]


def steps_of(estimator: Any, prefix: str = "") -> dict[str, Any]:
    """The estimators that act on the data, in order, by the prefix of their parameters."""
    if estimator is None or isinstance(estimator, str):
        return {}
    if type(estimator) is not Pipeline:  # A subclass may do more than run its steps.
        return {prefix: estimator}
    steps: dict[str, Any] = {}
    for name, step in estimator.steps:
        steps |= steps_of(step, f"{prefix}{name}__")
    return steps


def _shared_part(candidate: Candidate) -> tuple[int | None, Any]:
    """The last step whose rank is searched, and a key for all that its fit depends on."""
    steps = steps_of(candidate.estimator)
    prefixes = list(steps)
    for position, (prefix, step) in reversed(list(enumerate(steps.items()))):
        name = prefix + ("estimator__rank" if type(step) is TensorDenoiser else "rank")
        if name not in candidate.settings or not _has_corners(_decomposition(step)):
            continue
        later = tuple(prefixes[position + 1 :])
        others = [
            (other, identity(value))
            for other, value in sorted(candidate.settings.items())
            if other != name and not f"{other}__".startswith(later)
        ]
        rank = candidate.settings[name]
        entries = rank if parameters.is_sequence(rank) else []
        whole_axes = [axis for axis, entry in enumerate(entries) if entry is None]
        return position, (name, position, bool(later), tuple(whole_axes), tuple(others))
    return None, None


def _decomposition(step: Any) -> Any:
    return step.estimator if type(step) is TensorDenoiser else step


def _has_corners(estimator: Any) -> bool:
    """Whether it is a Tucker model of a given rank."""
    if type(estimator) not in _SHARING or estimator.max_error is not None:
        return False
    if parameters.is_sequence(estimator.rank):
        sizes = [entry for entry in estimator.rank if entry is not None]
    else:
        sizes = [estimator.rank]
    return all(parameters.is_integer(size) and size > 0 for size in sizes)


def identity(value: Any) -> Any:
    """Equal only for values that act equally. A grid uses each of its objects again."""
    if isinstance(value, int | float | str):
        return type(value), value
    return id(value)
