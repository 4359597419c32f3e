"""Scores from a scikit-learn classifier. scikit-learn loads when one is passed."""

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from dfmatch._columns.model import Model
from dfmatch._columns.pandas_values import pandas_values
from dfmatch._design.scoring.matrix import model_matrix
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Ints, Mask


def cloned(model: Any) -> Any:
    if isinstance(model, type) or not all(
        hasattr(model, a) for a in ("get_params", "predict_proba")
    ):
        raise MatchError(
            f"model={model!r} must be an instance of a scikit-learn classifier with predict_proba. "
            "Wrap one that lacks it in CalibratedClassifierCV."
        )
    from sklearn.base import clone

    return clone(model)


def weight_argument(classifier: Any) -> str:
    """The argument of `fit` that takes weights. In a pipeline, they go to the last step."""
    if steps := getattr(classifier, "steps", None):
        return f"{steps[-1][0]}__{weight_argument(steps[-1][1])}"
    arguments = inspect.signature(classifier.fit).parameters.values()
    if not any(
        argument.name == "sample_weight" or argument.kind == argument.VAR_KEYWORD
        for argument in arguments
    ):
        raise MatchError(
            f"sampling_weights= needs a model whose fit takes sample_weight, and "
            f"{type(classifier).__name__}'s does not. Use another model."
        )
    return "sample_weight"


def fix_randomness(part: Any) -> None:
    """Seeds each unseeded estimator and splitter inside a model, in place."""
    if isinstance(part, type):
        return
    if isinstance(part, dict | list | tuple):
        inner = list(part.values() if isinstance(part, dict) else part)
    elif hasattr(part, "get_params"):
        options = part.get_params(deep=False)
        inner = list(options.values())
        if options.get("random_state", 0) is None:
            part.set_params(random_state=_new_seed())
    else:
        inner = []
        if hasattr(part, "split") and getattr(part, "random_state", 0) is None:
            part.random_state = _new_seed()
    for item in inner:
        fix_randomness(item)


def _new_seed() -> int:
    # From the generator that scikit-learn would have used, so that np.random.seed still holds.
    return int(np.random.randint(2**31 - 1))  # noqa: NPY002


def classifier_scores(
    classifier: Any,
    model: Model,
    rows: Ints,
    is_treated: Mask,
    weights: Floats | None,
    fitted_on: Mask | None = None,
) -> Floats:
    """One that cannot take an array gets a frame: the user's own columns, or the coded ones."""
    matrix = cache(partial(model_matrix, model, rows))
    columns = {**model.covariates, **model.extra}
    forms: dict[str, Callable[[], Any]] = {
        "an array": lambda: matrix()[0],
        "a pandas frame of the covariates": lambda: pd.DataFrame(
            {f.name: pandas_values(f, values, rows) for f, values in columns.items()}
        ),
        "a pandas frame of their numbers and 0/1 columns": lambda: pd.DataFrame(
            matrix()[0], columns=matrix()[1]
        ),
    }
    if model.formula:
        del forms["a pandas frame of the covariates"]
        matrix()  # The formula's own errors are no fault of the classifier.
    shown = slice(None) if fitted_on is None else fitted_on
    options = {} if weights is None else {weight_argument(classifier): weights[shown]}
    failures: dict[str, Exception] = {}
    for form, make in forms.items():
        try:
            table = make()
            if not table.shape[1]:
                return np.full(len(rows), np.average(is_treated, weights=weights), np.float64)
            labels = is_treated[shown].astype(np.int64)
            fitted = cloned(classifier).fit(table[shown], labels, **options)
            scores: Floats = fitted.predict_proba(table)[:, list(fitted.classes_).index(1)]
        except (MemoryError, Warning):
            raise
        except Exception as error:
            failures[form] = error
        else:
            return scores
    tried = " ".join(f"On {form}: {str(error).strip()[:300]}" for form, error in failures.items())
    raise MatchError(
        "model= could not be fitted. It sees only the covariates, so list each column that it "
        f"selects. {tried}"
    ) from failures["an array"]
