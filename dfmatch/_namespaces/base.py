"""What the families of verbs share."""

from collections.abc import Hashable
from typing import Any, Generic, Protocol, TypeVar, cast

from dfmatch._backends.choose import backend_for
from dfmatch._progress import shown
from dfmatch._verbs.scope import Scope

Frame = TypeVar("Frame")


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

    def _run(self, verb: Verb) -> Frame:
        with shown():
            return cast(Frame, verb.run(self._scope))


def listing(title: str, namespace: object) -> str:
    """A namespace's `repr`."""
    verbs = ", ".join(name for name in dir(type(namespace)) if not name.startswith("_"))
    return f"<{title}: {verbs}>"
