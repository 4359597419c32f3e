"""What the families of verbs share."""

from collections.abc import Hashable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, Generic, Protocol, TypeVar, cast

from dfmatch._backends.choose import backend_for
from dfmatch._backends.scope import Scope
from dfmatch._kernels.compiler.pacing import PROCESS
from dfmatch._progress import shown

Frame = TypeVar("Frame")
Options = TypeVar("Options")


class Verb(Protocol):
    def run(self, scope: Scope) -> Any: ...


class Namespace(Generic[Frame]):
    def __init__(
        self, frame: Frame, keys: tuple[Hashable, ...] = (), id_name: str | None = None
    ) -> None:
        self._frame = frame
        self._keys = keys
        self._id_name = id_name

    @property
    def _scope(self) -> Scope:
        # Made for each call: the frame may change in place meanwhile.
        return Scope(backend_for(self._frame, self._id_name), self._keys)

    def _run(self, verb: type[Verb], arguments: Mapping[str, Any]) -> Frame:
        options = options_for(verb, arguments)
        PROCESS.begin(verb)
        with shown():
            return cast(Frame, options.run(self._scope))


def options_for(verb: type[Options], arguments: Mapping[str, Any]) -> Options:
    """A verb's typed options, from the `locals()` of its signature, by name.

    Options that several verbs share are dataclasses of their own, and are filled in the same way.
    """
    unused = set(arguments) - {"self"}
    options = _filled(verb, arguments, unused)
    if unused:
        raise TypeError(f"{verb.__name__} would ignore {sorted(unused)}")
    return cast(Options, options)


def _filled(kind: Any, arguments: Mapping[str, Any], unused: set[str]) -> Any:
    names, groups = _fields_of(kind)
    given = {name: arguments[name] for name in names if name in arguments}
    unused.difference_update(given)
    return kind(**given | {name: _filled(group, arguments, unused) for name, group in groups})


@cache
def _fields_of(kind: Any) -> tuple[list[str], list[tuple[str, Any]]]:
    """All their names, and those that are dataclasses with their types."""
    own = fields(kind)
    return [f.name for f in own], [(f.name, f.type) for f in own if is_dataclass(f.type)]


def listing(title: str, namespace: object) -> str:
    """A namespace's `repr`."""
    verbs = ", ".join(name for name in dir(type(namespace)) if not name.startswith("_"))
    return f"<{title}: {verbs}>"
