"""The ACIC 2016 contest, beside its published methods: python -m tests.benchmarks.acic FOLDER

FOLDER has covariates.parquet, sets.parquet (setting, z, y, effect) and published.csv (method,
setting, estimate, conf_low, conf_high). They come from the generator of Dorie and others (2019),
github.com/vdorie/aciccomp, which is GPL, and so they are not part of this project.
"""

import sys
import time
import warnings
from pathlib import Path

import polars as pl

from dfmatch import MatchWarning
from tests.benchmarks.measure import print_header, print_machine, print_row

FIGURES = ["estimate", "conf_low", "conf_high"]


def estimates(covariates, sets):
    """Of the effect in the treated, in each setting."""
    names, tables, seconds = covariates.columns, [], []
    for (setting,), rows in sets.group_by("setting", maintain_order=True):
        scored = covariates.hstack(rows["z", "y"]).match.propensity("z", names, curves=True)
        weighted = scored.match.weight("z", "propensity", estimand="ATT")
        for curves in (False, True):
            start = time.perf_counter()
            table = weighted.match.effect("z", "y", adjust=names, curves=curves)
            seconds.append(time.perf_counter() - start)
            method = pl.lit(f"dfmatch, `curves={curves}`")
            tables.append(table.select(*FIGURES, method=method, setting=setting))
    return pl.concat(tables), pl.Series(seconds[1::2])


def scores(answers, sets):
    truth, spread = pl.col("effect").filter(pl.col("z") == 1).mean(), pl.col("y").std()
    truths = sets.group_by(pl.col("setting").cast(pl.Int64)).agg(truth=truth, spread=spread)
    truth, spread = pl.col("truth"), pl.col("spread")
    return (
        answers.join(truths, "setting")
        .group_by("method")
        .agg(
            error=((pl.col("estimate") - truth) / spread).pow(2).mean().sqrt(),
            covers=truth.is_between("conf_low", "conf_high").mean(),
            width=((pl.col("conf_high") - pl.col("conf_low")) / spread).mean(),
        )
        .sort("error")
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    sets, published = (
        pl.read_parquet(folder / "sets.parquet"),
        pl.read_csv(folder / "published.csv"),
    )
    warnings.simplefilter("ignore", MatchWarning)
    own, seconds = estimates(pl.read_parquet(folder / "covariates.parquet"), sets)
    print_machine()
    print(
        f"The curved effect took a median of {seconds.median():.2f} s, at most {seconds.max():.2f}."
    )
    print_header("Method", "Error", "Covers", "Width")
    answers = pl.concat([own, published.select(own.columns)], how="vertical_relaxed")
    for method, error, covers, width in scores(answers, sets).rows():
        print_row(
            method, f"{error:.4f}", "" if covers is None else f"{covers:.0%}", f"{width or 0:.3f}"
        )
