"""A child that is forked after Polars has started its threads."""

import subprocess
import sys

import pytest

from tests.support.processes import output

pytestmark = [
    pytest.mark.deep,
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default"),
]
FORK = """
import multiprocessing, warnings, pandas as pd
warnings.simplefilter("ignore")  # Of forking itself, and of these odd studies.
frame = frame.head(120_000).with_columns(
    key=pl.format("k{}", pl.col("id") % 5000),
    kind=pl.col("site").cast(pl.Categorical),
    pair=pl.concat_list(pl.col("id") % 2, 1),
    day=(pl.col("id") % 3).cast(pl.Date).cast(pl.Datetime),
    holed=pl.when(pl.col("id") % 50 > 0).then("site"),
    dead=pl.col("id") % 7 == 0,
)
table = frame.to_pandas()

def in_child(call):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(call).get(100)
"""
STUDY = """
def study(frame=FRAME):
    covariates = ["g", "site", "kind", "holed"]
    scored = frame.match.propensity("t", covariates, missing="skip")
    matched = scored.match.group_by("key").nearest("t", "s", replace=True, keep="all")
    pairs = frame.match.group_by("pair", "day").optimal("t", "s", caliper=0.01)
    results = [
        scored["propensity"],
        frame.match.propensity("t", "C(site) + np.log(g + 1)")["propensity"],
        matched.match.group_by("key").summary("t", before=frame)["pairs"],
        matched.match.balance("t", covariates, missing="skip")["smd_after"],
        matched.match.effect("t", "g")["estimate"],
        pairs.match.group_by("day").balance("t", "site + I(g**2)", before=frame)["ks_after"],
        pairs.match.rematch("t", "s").match.pairs("t")["id_control"],
        frame.match.trim("t", "s").match.coarsened("t", ["site", "day", "s"])["match_weight"],
        frame.match.subclass("t", "s").match.effect("t", "g", adjust=["site"])["std_error"],
        frame.match.optimal("t", distance=dfmatch.Mahalanobis(["site", "g"]))["match_id"],
        frame.match.coefficients("t", ["site"])["estimate"],
        frame.match.caliper_curve("t", "s")["pairs"],
    ]
    try:
        frame.match.optimal("t", "site")
    except dfmatch.MatchError as error:
        rounded = [pd.Series(own.to_numpy()).round(9).fillna(-1).tolist() for own in results]
        return str(error), rounded

print(study()[:] == in_child(study))
"""


@pytest.mark.parametrize("name", ["table", "frame"])
def test_a_whole_study_works(start, name):
    assert output(start(FORK + STUDY.replace("FRAME", name))) == "True"


def test_a_lazy_query_is_refused(start):
    code = """
def lazily():
    try:
        frame.lazy().match.optimal("t", "s").collect()
    except dfmatch.MatchError as error:
        return str(error)

print(in_child(lazily))
"""
    assert "get_context('spawn')" in output(start(FORK + code))


@pytest.mark.parametrize("has_threads", [True, False])
def test_a_child_that_is_the_first_to_import_dfmatch(has_threads):
    code = f"""
import multiprocessing, numpy as np, polars as pl
def make():
    return pl.DataFrame(dict(t=np.arange(50_000) % 3 == 0, s=np.arange(50_000.0)))
if {has_threads}:
    make().lazy().filter("t").sort("s").collect()
def work():
    import dfmatch
    frame = make() if {has_threads} else make().lazy()
    matched = frame.match.optimal("t", "s")
    return len(matched if {has_threads} else matched.collect())
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(work).get(200))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "33334"
