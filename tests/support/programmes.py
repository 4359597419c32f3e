"""Balance by construction as a linear or integer programme, for SciPy to solve."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def standardised(frame, names, treated):
    """Each SMD's column, in the units of that SMD, from the definitions in docs/balance.md."""
    columns = []
    for _, column in pd.get_dummies(frame[names].to_pandas()).astype(float).items():
        values = column.to_numpy()
        ddof, groups = int(not np.isin(values, (0, 1)).all()), [values[treated], values[~treated]]
        squares = [np.var(group - group[0]) * len(group) for group in groups]
        variance = squares[0] / max(len(groups[0]) - ddof, 1) or sum(squares) / max(
            len(values) - 2 * ddof, 1
        )
        columns.append(values / (variance**0.5 or 1e-3))
    return np.array(columns)


def best_objective(
    frame, names, tolerance, penalty, *, scores=None, strata=None, whole=False, treated=True
):
    """The most of penalty * pairs - distance. Flows up and down the score stand for the pairs."""
    size = frame.height
    scores = np.zeros(size) if scores is None else np.asarray(scores)
    strata = np.zeros(size) if strata is None else np.asarray(strata)
    order, t = np.lexsort((scores, strata)), frame["t"].to_numpy() == treated
    z, t, is_open = standardised(frame, names, t)[:, order], t[order], np.diff(strata[order]) == 0
    signs, gaps = np.where(t, 1.0, -1.0), np.diff(scores[order]) * is_open
    steps = sparse.eye(size, size - 1) - sparse.eye(size, size - 1, k=-1)
    kept = sparse.hstack([sparse.diags(signs), -steps, steps])
    blank = sparse.csr_matrix((2 * len(z), 2 * size - 2))
    limits = sparse.hstack([np.vstack([z * signs, -z * signs]) - tolerance * t, blank])
    found = milp(
        np.concatenate([-penalty * t, gaps, gaps]),
        constraints=[LinearConstraint(kept, 0, 0), LinearConstraint(limits, ub=0)],
        integrality=np.repeat([whole, 0], [size, 2 * size - 2]),
        bounds=Bounds(0, np.concatenate([np.ones(size), size * is_open, size * is_open])),
        options={"mip_rel_gap": 1e-9},
    )
    return -found.fun


def objective(matched, penalty):
    treated = matched.filter("t").drop_nulls("match_id")
    return penalty * treated.height - treated["match_distance"].sum()
