"""Records a release, run on that release's code: python -m tests.releases.record COMMIT

It needs `calls_COMMIT.py`, and the studies `tied.parquet` and `untied.parquet` in `COMMIT/`.
"""

import json
import sys
import warnings
from functools import partial
from importlib import import_module

from tests.releases.snapshots import FOLDER, LIBRARIES, parameters, public_callables, read, snapshot

STUDY_FRAMES = ("matched", "table1", "effects")


def cases(release):
    """Each result's name, its call, its library, and the files that the call takes."""
    calls, folder = import_module(f"tests.releases.calls_{release}"), FOLDER / release
    for library in LIBRARIES:
        own = calls.CALLS | (calls.POLARS_CALLS if library == "polars" else {})
        for name, study in getattr(calls, "STUDIES", {}).items():
            own |= {f"{name}: {part}": partial(_part_of, study, part) for part in STUDY_FRAMES}
        for study in ("tied", "untied"):
            for name, call in own.items():
                yield f"{name}, {study}, {library}", call, library, [folder / f"{study}.parquet"]
        for saved in sorted(folder.glob("saved/*")):
            for name, call in calls.REPORTS.items():
                paths = [saved, folder / "tied.parquet"]
                yield f"{name} of {saved.name}, {library}", call, library, paths


def _part_of(study, part, frame):
    return getattr(study(frame), part)


def _scripts(release):
    """Each study's `code`, and the tables that it makes."""
    for name, study in getattr(
        import_module(f"tests.releases.calls_{release}"), "STUDIES", {}
    ).items():
        frame = read("polars", FOLDER / release / "untied.parquet")
        with warnings.catch_warnings(action="ignore"):
            code = study(frame).code
        yield name, {"code": code, "tables": tables_of(code, frame)}


def tables_of(code, frame):
    """Those without people: the estimates, and Table 1."""
    names = {"df": frame}
    with warnings.catch_warnings(action="ignore"):
        exec(code, names)
    return {
        name: snapshot(lambda _, table=table: table, frame)
        for name, table in names.items()
        if isinstance(table, type(frame)) and "person" not in table.columns
    }


def _write(path, entries):
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    with path.open("x") as file:  # Never over an earlier record.
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


def record(release):
    folder = FOLDER / release
    (folder / "saved").mkdir()
    for name, call in import_module(f"tests.releases.calls_{release}").SAVED.items():
        by_polars, by_pandas = (call(read(own, folder / "tied.parquet")) for own in LIBRARIES)
        by_polars.write_parquet(folder / f"saved/{name}-polars.parquet")
        by_polars.write_csv(folder / f"saved/{name}-polars.csv")
        by_pandas.to_parquet(folder / f"saved/{name}-pandas.parquet", index=False)
        by_pandas.to_csv(folder / f"saved/{name}-pandas.csv", index=False)
    signatures = {name: parameters(own) for name, own in public_callables().items()}
    _write(folder / "signatures.json", signatures)
    results = {
        name: snapshot(call, *(read(library, path) for path in paths))
        for name, call, library, paths in cases(release)
    }
    _write(folder / "results.json", results)
    _write(folder / "scripts.json", dict(_scripts(release)))


if __name__ == "__main__":
    record(sys.argv[1])
