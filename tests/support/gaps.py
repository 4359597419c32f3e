"""NHEFS with its real gaps and a made-up drop-out, and R's answers for it."""

import json
import warnings
from functools import cache

import numpy as np
import polars as pl

from tests.support.studies import ROOT

COVARIATES = ["sex", "age", "wt71", "smokeyrs"]


@cache
def answers():
    return json.loads((ROOT / "tests/data/nhefs-gaps.json").read_text())


@cache
def nhefs_with_gaps():
    """People leave at yearly visits, the old and heavy sooner. A third of the deaths compete."""
    with warnings.catch_warnings(action="ignore"):  # causaldata's own.
        from causaldata import nhefs

        table = nhefs.load_pandas().data
    names = ["qsmk", "wt82_71", "income", *COVARIATES]
    frame = pl.DataFrame({name: table[name].to_numpy(float) for name in names}).fill_nan(None)
    months = ((table.yrdth - 83) * 12 + table.modth).where(table.death == 1, 121).fillna(60)
    draws = -np.log((table.seqn.astype(int) * 7919 % 1009 + 0.5) / 1009)
    rates = 0.04 * np.exp(0.03 * (table.age - 45.0) + 0.02 * (table.wt71.astype(float) - 70))
    time = np.minimum(months, 12 * np.ceil(draws / rates))
    status = (1 + (table.seqn % 3 == 0)) * ((table.death == 1) & (months <= time))
    return frame.with_columns(time=time.to_numpy(float), status=status.to_numpy(np.int64))


if __name__ == "__main__":
    print(nhefs_with_gaps().write_csv(), end="")
