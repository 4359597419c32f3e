"""What a picture or a page calls the two groups."""

from collections.abc import Mapping
from typing import NamedTuple

from dfmatch._analysis.matched.rows import MatchedRows
from dfmatch._columns.field import is_text


class GroupNames(NamedTuple):
    """The controls' and then the treated's, or each arm's."""

    defaults: list[str]
    spellings: list[list[str]]  # By which `labels` may name each.

    @property
    def keys(self) -> set[str]:
        return {key for keys in self.spellings for key in keys}

    def labelled(self, given: Mapping[str, str]) -> list[str]:
        return [
            next((given[key] for key in keys if key in given), default)
            for keys, default in zip(self.spellings, self.defaults, strict=True)
        ]


def group_names(frame: MatchedRows, treated: str = "Treated") -> GroupNames:
    """Text labels name themselves."""
    field, names = frame.fields.treatment, GroupNames(["Controls", treated], [[], []])
    if arms := frame.fields.arms:
        spellings = [[str(arm), f"{field.name}={arm}"] for arm in arms]
        return GroupNames([own[not is_text(field.dtype)] for own in spellings], spellings)
    for group, members in enumerate((frame.is_control, frame.is_treated)):
        if members.any():
            value = frame.data[field][int(members.argmax())]
            texts = [value] if is_text(field.dtype) else [value, f"{value:g}"]
            texts += [bool(value)] * (value in (0, 1))
            names.spellings[group] += [f"{a}{b}" for b in texts for a in ("", f"{field.name}=")]
            names.defaults[group] = value if is_text(field.dtype) else names.defaults[group]
    return names
