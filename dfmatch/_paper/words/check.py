"""One check of a study."""

from typing import NamedTuple


class Check(NamedTuple):
    title: str
    passes: bool
    finding: str
    harm: str = ""  # What a failure means for the result.
    remedy: str = ""
    for_readers: str = ""  # If the finding is in the analyst's words.

    @property
    def limitation(self) -> str:
        return self.for_readers or f"{self.finding} {self.harm}".strip()

    @property
    def text(self) -> str:
        return self.finding if self.passes else " ".join(filter(None, self[2:5]))


def verdict(listed: list[Check]) -> str:
    if failed := sum(not check.passes for check in listed):
        return f"{failed} of {len(listed)} checks {'needs' if failed == 1 else 'need'} a look"
    return "every check passes"
