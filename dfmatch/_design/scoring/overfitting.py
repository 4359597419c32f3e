"""Whether a user's classifier has memorised the rows that it scores."""

from contextlib import suppress
from typing import Any

import numpy as np

from dfmatch._design.scoring.model_rows import ModelRows
from dfmatch._design.scoring.user_model import classifier_scores
from dfmatch._errors import MatchError, warn
from dfmatch._statistics.sums import reduce_runs
from dfmatch._types import Floats

MOST_MEMORISED = 0.15
_FOLDS, _FEWEST_IN_A_GROUP = 5, 10


def warn_if_memorised(classifier: Any, rows: ModelRows, scores: Floats) -> None:
    """A model cannot have memorised more of the treatment's variance than it explains.

    So only one that explains much costs a second fit, in the stratum where it explains most.
    """
    weights = np.ones(len(scores)) if rows.weights is None else rows.weights
    totals, treated = (reduce_runs(w, rows.starts) for w in (weights, weights * rows.is_treated))
    variation = treated * (1 - treated / totals)
    explained = variation - reduce_runs(weights * (rows.is_treated - scores) ** 2, rows.starts)
    if explained.sum() <= MOST_MEMORISED * variation.sum():
        return
    share = _memorised_share(classifier, rows, scores, int(explained.argmax()))
    if share > MOST_MEMORISED:
        warn(
            "overfitted score",
            f"model= has memorised its own rows: a row's score is {share:.0%} nearer to its own "
            "treatment than when the fit leaves that row out. Matching or weighting on such scores "
            "leaves much of the confounding.",
            "Use a smoother model, such as the default with curves=True, or add out-of-fold scores "
            "yourself with scikit-learn's cross_val_predict.",
        )


def _memorised_share(classifier: Any, rows: ModelRows, scores: Floats, stratum: int) -> float:
    """The slope of (score - left-out score) on (treatment - left-out score), in left-out rows."""
    span = slice(*rows.starts[stratum : stratum + 2])
    is_treated = rows.is_treated[span]
    weights = None if rows.weights is None else rows.weights[span]
    if min(is_treated.sum(), (~is_treated).sum()) < _FEWEST_IN_A_GROUP:
        return 0.0
    is_out = np.zeros(len(is_treated), bool)
    is_out[np.argsort(is_treated, kind="stable")[::_FOLDS]] = True
    # An unseeded model draws from NumPy's global generator, on which the user's next step may rely.
    random_state = np.random.get_state()  # noqa: NPY002
    try:
        with suppress(MatchError):  # The smaller fit may lack a level that the model needs.
            given = classifier, rows.model, rows.rows(stratum), is_treated, weights
            left_out = classifier_scores(*given, fitted_on=~is_out)[is_out]
            residuals = is_treated[is_out] - left_out
            pull = (scores[span][is_out] - left_out) @ residuals
            # Scores that are rightly all but 0 or 1 leave nothing to memorise.
            return float(pull / max(float(residuals @ residuals), 1))
    finally:
        np.random.set_state(random_state)  # noqa: NPY002
    return 0.0
