"""One battery that every verb must pass: what may not change an answer does not.

It runs just past each size at which the code takes another path.
"""

import pickle

import polars as pl
import pytest

from dfmatch._backends.polars_eager import _ROWS_WORTH_A_QUERY
from dfmatch._columns import short_text
from dfmatch._engine import monitor, sorting, threads
from dfmatch._engine.balance import exact, multipliers, solve
from dfmatch._statistics import ks
from dfmatch._statistics.curves.selection import LARGE_STUDY
from dfmatch._statistics.regression.strata import ROWS_IN_A_START
from tests.support.battery import CALLS, CHANGES, answer, assert_same, people
from tests.support.processes import output
from tests.support.studies import ROOT

pytestmark = [pytest.mark.one_way, pytest.mark.filterwarnings("ignore::dfmatch.MatchWarning")]

# Each size is the first past all the limits that it lists.
SMALL = [
    1 + exact.MOST_ROWS,
    1 + max(monitor.ROWS_WORTH_MONITORING, multipliers._SAMPLED),
    1 + max(short_text.FEWEST_ROWS, _ROWS_WORTH_A_QUERY, LARGE_STUDY),
]
LARGE = [
    1 + 4 * sorting.ROWS_IN_A_BUCKET,
    1
    + max(
        ks.ROWS_WORTH_PRUNING,
        4 * ROWS_IN_A_START,
        2 * threads.ROWS_WORTH_A_THREAD,
        solve._ROWS_FOR_ATTEMPTS,
    ),
]
SIZES = [SMALL[0], *(pytest.param(rows, marks=pytest.mark.thorough) for rows in SMALL[1:])]
SIZES += [pytest.param(rows, marks=pytest.mark.deep) for rows in LARGE]


def test_every_verb_is_in_the_battery():
    verbs = {name for name in dir(pl.DataFrame().match) if not name.startswith("_")}
    assert {name.split()[0] for name in CALLS} == verbs - {"group_by", "groupby", "plot"}


def test_the_sites_pass_the_limits_on_keys():
    assert people(SMALL[-1])["site"].n_unique() > 1_024
    assert people(LARGE[0])["site"].n_unique() > sorting.MOST_BUCKETS


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("rows", SIZES)
def test_a_verb_gives_the_same_answer(rows, name):
    expected = answer(name, people(rows))
    assert expected.height
    for change, changed in CHANGES.items():
        if change not in CALLS[name].depends_on:
            assert_same(answer(name, changed(people(rows))), expected, change)


@pytest.mark.deep
@pytest.mark.parametrize("rows", [SMALL[-1], LARGE[0]])
def test_a_new_process_with_an_empty_cache_gives_the_same_answers(start, tmp_path, rows):
    code = f"""
import pickle, sys, warnings
sys.path.append({str(ROOT)!r})
from tests.support.battery import CALLS, CHANGES, answer, people
warnings.simplefilter("ignore", dfmatch.MatchWarning)
frame = CHANGES["short text"](people({rows}))
with open("answers", "wb") as file:
    pickle.dump({{name: answer(name, frame) for name in CALLS}}, file)
"""
    output(start(code, is_paced=True, NUMBA_CACHE_DIR=str(tmp_path / "cache")))
    for name, table in pickle.loads((tmp_path / "answers").read_bytes()).items():
        assert_same(table, answer(name, people(rows)), name)
