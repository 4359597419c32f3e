"""A digest of all the source that can end up inside a kernel, which keys the compile cache."""

from collections.abc import Iterator
from hashlib import sha256
from importlib.resources import files
from importlib.resources.abc import Traversable


def _sources(path: Traversable) -> Iterator[bytes]:
    if path.name.endswith(".py"):
        yield path.read_bytes()
    elif path.is_dir() and path.name != "__pycache__":
        for child in sorted(path.iterdir(), key=lambda child: child.name):
            yield from _sources(child)


def _digest() -> str:
    package = files("dfmatch")
    sources = [*_sources(package / "_kernels"), *_sources(package / "_types.py")]
    return sha256(b"\0".join(sources)).hexdigest()[:12]


# Taken at import, with the kernels: after an upgrade, a running process still has the old ones.
SOURCE_DIGEST = _digest()
