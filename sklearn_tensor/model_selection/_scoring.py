"""The scorers of a search, checked, and what they allow it to share."""

import traceback
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from sklearn.metrics import check_scoring, get_scorer

from sklearn_tensor._typing import Array
from sklearn_tensor._validation import parameters
from sklearn_tensor._warnings import warn
from sklearn_tensor.metrics._scorers import FORMULAS
from sklearn_tensor.model_selection._folds import Fold

#: Scores by the name of the metric. One that failed is absent.
Values = dict[str, float]
#: The name of a single metric in `cv_results_`.
SINGLE = "score"


@dataclass(frozen=True)
class Scoring:
    scorers: dict[str, Any]
    #: Whether a failure ends the search.
    raises: bool
    scores_training: bool
    #: Whether every scorer looks at predictions alone.
    needs_only_predictions: bool

    @classmethod
    def checked(
        cls, estimator: Any, scoring: Any, error_score: Any, scores_training: Any
    ) -> "Scoring":
        raises = isinstance(error_score, str) and error_score == "raise"
        if not raises and not isinstance(error_score, Real):
            raise parameters.refuse("error_score", error_score, "pass a number, or 'raise'.")
        check_scoring(estimator, scoring)
        given = {SINGLE: scoring}
        if isinstance(scoring, dict):
            given = scoring
        elif isinstance(scoring, list | tuple | set):
            given = {name: name for name in scoring}
        scorers = {name: check_scoring(estimator, each) for name, each in given.items()}
        made_by_sklearn = type(get_scorer("accuracy"))
        predicts = scoring is None or all(type(s) is made_by_sklearn for s in scorers.values())
        return cls(
            scorers, raises, parameters.flag("return_train_score", scores_training), predicts
        )

    @property
    def has_formulas(self) -> bool:
        return all(any(scorer is known for known in FORMULAS) for scorer in self.scorers.values())

    @property
    def is_users(self) -> bool:
        """Whether a scorer may do anything with the estimator and the samples."""
        modules = [getattr(scorer, "__module__", "") for scorer in self.scorers.values()]
        return not all(module.startswith(("sklearn.", "sklearn_tensor.")) for module in modules)

    def parts(self, fold: Fold) -> dict[str, Array]:
        """The samples that are scored."""
        if self.scores_training:
            return {"test": fold.test, "train": fold.train}
        return {"test": fold.test}

    def strict(self) -> "Scoring":
        return replace(self, raises=True)

    def of(self, estimator: Any, X: Any, y: Any) -> Values:
        values = {}
        for name, scorer in self.scorers.items():
            try:
                result = scorer(estimator, X) if y is None else scorer(estimator, X, y)
            except Exception:
                if self.raises:
                    raise
                warn(f"Scoring failed, so this score is error_score:\n{traceback.format_exc()}")
                continue
            for metric, value in (result if isinstance(result, dict) else {name: result}).items():
                values[metric] = _number(value, scorer)
        return values


def _number(value: Any, scorer: Any) -> float:
    if getattr(value, "size", None) == 1:
        value = value.item()
    if not isinstance(value, Real):
        raise ValueError(
            f"scoring must return a number, but {scorer} gave {parameters.brief(value)}."
        )
    return float(value)
