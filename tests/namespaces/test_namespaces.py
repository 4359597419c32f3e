import doctest
import gc
import inspect
import re
import weakref

import matplotlib.pyplot as plt
import polars as pl
import pytest

import dfmatch
from dfmatch import MatchWarning
from tests.releases.snapshots import public_callables
from tests.support.processes import output
from tests.support.studies import ROOT, simulated

VERBS = {name: own for name, own in public_callables().items() if inspect.isroutine(own)}
del VERBS["dfmatch.precompile"]  # It is no verb, and its own test is a slow one.


@pytest.mark.parametrize("name", VERBS)
def test_each_verb_has_an_example_that_runs(name):
    names = {"pl": pl, "dfmatch": dfmatch}
    example = doctest.DocTestParser().get_doctest(VERBS[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert (failed, attempted > 0) == (0, True)


def test_a_frame_is_freed_without_the_garbage_collector(backend):
    def study(frame):
        scored = frame.match.propensity("t", ["s"])
        matched = scored.match.nearest("t", "propensity", caliper=0.02, keep="all")
        backend.unwrap(matched.match.balance("t", ["s"], before=frame))
        backend.unwrap(matched.match.effect("t", "s"))
        return [weakref.ref(own) for own in (frame, scored, matched)]

    study(backend.wrap(simulated(400)))  # Imports and compiling leave cycles of their own.
    gc.disable()
    try:
        assert [frame() for frame in study(backend.wrap(simulated(400)))] == [None] * 3
    finally:
        gc.enable()


def test_a_namespace_keeps_its_frame_alive():
    namespace = simulated(8).match
    gc.collect()
    assert namespace.full("t", "s").height == 8


def test_repr_lists_the_verbs():
    frame = simulated(8)
    shown = {
        "match": repr(frame.match),
        "match.plot": repr(frame.match.plot),
        "expression": repr(pl.col("s").match),
    }
    for place, _, verb in (name.rpartition(".") for name in VERBS if name != "dfmatch.on"):
        assert verb in re.findall(r"\w+", shown[place])
    assert repr(frame.to_pandas().match.group_by("id")).startswith("<dfmatch verbs within 'id': ")


def test_warnings_have_their_own_class_and_point_at_the_caller():
    assert issubclass(MatchWarning, UserWarning)
    with pytest.warns(MatchWarning) as caught:
        simulated(50).match.optimal("t", "s").match.balance("t", ["s"])
    assert [warning.filename for warning in caught] == [__file__]


def test_import_loads_nothing_heavy_and_exports_only_the_contract(start):
    code = """
import sys
print({"numba", "sklearn", "formulaic", "matplotlib", "pyspark"} & set(sys.modules))
print(*sorted(name for name in dir(dfmatch) if name[0] != "_"))
"""
    assert output(start(code)).splitlines() == [
        "set()",
        "Column Euclidean Lipschitz Mahalanobis MatchError MatchWarning Piecewise SD Smallest on "
        "precompile",
    ]


def test_the_reference_lists_each_verb_by_its_docstring():
    text, verbs = (ROOT / "docs/reference.md").read_text("utf-8"), pl.DataFrame().match
    names = {name for name in dir(verbs) if not name.startswith("_")} - {"plot", "groupby"}
    expected = {name: getattr(verbs, name).__doc__.splitlines()[0] for name in names}
    assert dict(re.findall(r"^\| \[`(\w+)`\]\S+ \| (.*) \|$", text, re.MULTILINE)) == expected
