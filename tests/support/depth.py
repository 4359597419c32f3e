"""How much one run of the tests does. `docs/development.md` says which depth to use when."""

import os
import zlib
from typing import NamedTuple

import pytest

from tests.support.backends import BACKENDS


class Depth(NamedTuple):
    examples: int  # Of each property.
    compared: int  # How many calls of each kernel a test also runs in Python.
    compares_in_every_test: bool = False  # Or else only in the property tests.
    has_every_case: bool = False  # On every back end, and with those that are marked thorough.
    has_deep_tests: bool = False


USUAL = Depth(examples=10, compared=3)
THOROUGH = Depth(examples=60, compared=10, compares_in_every_test=True, has_every_case=True)
DEEP = THOROUGH._replace(has_deep_tests=True)


def chosen_depth(config):
    depth = THOROUGH if config.getoption("thorough") else USUAL
    depth = DEEP if config.getoption("deep") else depth
    names_them = "deep" in config.getoption("markexpr") or any("::" in a for a in config.args)
    return depth._replace(
        examples=int(os.environ.get("DFMATCH_EXAMPLES", depth.examples)),
        compared=int(os.environ.get("DFMATCH_COMPARED", depth.compared)),
        has_every_case=depth.has_every_case or names_them,
        has_deep_tests=depth.has_deep_tests or names_them,
    )


def is_run(item, depth):
    if item.get_closest_marker("deep") and not depth.has_deep_tests:
        return False
    is_usual = not item.get_closest_marker("thorough") and _is_its_backends_turn(item)
    return depth.has_every_case or is_usual


def _is_its_backends_turn(item):
    """Each case runs on one Polars back end and one of pandas, and a test's cases take turns."""
    callspec = getattr(item, "callspec", None)
    if not callspec or callspec.params.get("backend") not in BACKENDS:
        return True
    backend = callspec.params["backend"]
    case = callspec.id.replace(backend.name, "", 1)
    turn = zlib.crc32(f"{item.originalname} {case}".encode())
    return BACKENDS.index(backend) % 3 == turn % 3


def mostly_thorough(values, usual=1):
    """As parameters, of which the usual run has only the first few."""
    values = list(values)
    return [*values[:usual], *(pytest.param(v, marks=pytest.mark.thorough) for v in values[usual:])]
