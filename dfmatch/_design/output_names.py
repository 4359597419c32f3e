"""Whether a frame has room for the columns that a verb adds."""

from collections.abc import Iterable

from dfmatch._backends.scope import Scope
from dfmatch._errors import MatchError


def taken_names(scope: Scope, prefix: str, names: Iterable[str]) -> list[str]:
    added = [scope.backend.fold(prefix + name) for name in names]
    return [str(name) for name in scope.backend.names if scope.backend.fold(name) in added]


def refuse_taken_names(prefix: str, taken: list[str]) -> None:
    if taken:
        raise MatchError(
            f"the frame already has a column {taken[0]!r}. "
            f"Pass another prefix= than {prefix!r}, or drop or rename that column."
        )


def has_classes(scope: Scope, prefix: str) -> bool:
    return prefix + "class" in scope.backend.names and prefix + "id" not in scope.backend.names


def has_weights(scope: Scope, prefix: str) -> bool:
    names = scope.backend.names
    return prefix + "target" in names and not {prefix + "id", prefix + "class"} & set(names)


def refuse_weights(scope: Scope, prefix: str, verb: str) -> None:
    if has_weights(scope, prefix):
        raise MatchError(
            f"{verb} needs matched sets, and this frame is weighted, as {prefix + 'target'!r} "
            "shows. Match with optimal or nearest."
        )


def refuse_classes(scope: Scope, prefix: str, verb: str) -> None:
    refuse_weights(scope, prefix, verb)
    if has_classes(scope, prefix):
        raise MatchError(
            f"{verb} needs matched sets, and this frame has classes, in {prefix + 'class'!r}. "
            "Match with optimal or nearest."
        )
