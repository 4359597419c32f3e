"""A Polars frame that is worked on in parts, as a cluster would, but quickly and in any cut."""

import pickle
from contextlib import contextmanager
from dataclasses import replace

import cloudpickle
import numpy as np
import polars as pl

from dfmatch._backends.polars_eager import PolarsEager
from dfmatch._backends.spread import SpreadBackend, total
from dfmatch._columns.field import as_data


def _sent(fields, task):
    return cloudpickle.loads(cloudpickle.dumps((fields, task)))


def _data(fields, frame):
    return as_data(fields, (frame.to_series(field.position) for field in fields))


class Split(SpreadBackend):
    library = "Split"

    def __init__(self, frame, parts):
        self.frame, self._parts = frame, parts

    def __getstate__(self):
        return {}

    @property
    def names(self):
        return self.frame.columns

    def field(self, name, role):
        return replace(PolarsEager(self.frame).field(name, role), values=None)

    def match(self, job):
        raise NotImplementedError

    def _shards(self, together=None):
        codes = np.random.default_rng(0).integers(0, self._parts, self.frame.height)
        if together:
            values = self.frame.to_series(together.position)
            ranks = values.rank("dense").fill_null(0).to_numpy()
            codes = np.where(values.is_null().to_numpy(), codes, ranks % self._parts)
        return [self.frame.filter(codes == at) for at in range(self._parts)]

    @contextmanager
    def holding(self, reading):
        def run(task, together):
            assert together is None or together in reading.together
            (fields, others), task = _sent((reading.fields, reading.before_fields), task)
            before = reading.before or self
            shards = self._shards(together or next(iter(reading.together), None))
            pairs = [(own, before.frame.clear()) for own in shards]
            if reading.before and together is None:
                pairs += [(self.frame.clear(), own) for own in before._shards()]
            results = (task(_data(fields, own) | _data(others, other)) for own, other in pairs)
            return total(pickle.loads(pickle.dumps(own)) for own in results)

        yield run

    def small_frame(self, keys, table):
        return table

    def with_floats(self, names, fields, compute):
        fields, compute = _sent(fields, compute)
        size = self.frame.height // self._parts + 1
        parts = [compute(_data(fields, own)) for own in self.frame.iter_slices(size)]
        return self.frame.with_columns(
            pl.concat([pl.Series(dtype=float), *(part[at] for part in parts)]).alias(name)
            for at, name in enumerate(names)
        )
