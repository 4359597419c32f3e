"""Runs a job: checked arrays, sort, kernel, match columns."""

from importlib import import_module

import numpy as np

from dfmatch._columns.field import Data
from dfmatch._engine.assemble import assemble, assemble_with_reuse
from dfmatch._engine.limit import resolve_caliper
from dfmatch._engine.sample import Pairs, read_sample
from dfmatch._job import Job, Matched
from dfmatch._types import Keep


def run_job(job: Job, data: Data, keep: Keep) -> Matched:
    method = import_module(f"dfmatch._methods.{job.verb}")
    with np.errstate(over="ignore"):  # A distance that overflows is infinite, as documented.
        sample = read_sample(job.inputs, data)
        with resolve_caliper(job.caliper, sample) as limit:
            sets = method.match(sample, limit, **job.options)
        if isinstance(sets, Pairs):
            return assemble_with_reuse(sample, sets, keep)
        return assemble(sample, sets, job.estimand, keep)
