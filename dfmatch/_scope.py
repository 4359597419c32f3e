"""Checks a call against a frame's schema, before any data is read."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from dfmatch._arguments import as_amount, as_seed, check_choice, check_text
from dfmatch._backends.base import Backend, Matcher
from dfmatch._calipers import Column, as_caliper
from dfmatch._columns.covariates import Selection, check_covariate
from dfmatch._columns.field import Field
from dfmatch._columns.numbers import check_numeric
from dfmatch._columns.treatment import check_treatment
from dfmatch._errors import MatchError
from dfmatch._job import MATCH_COLUMNS, Inputs, Job
from dfmatch._types import Estimand, Keep, Missing, Scale


@dataclass(frozen=True)
class Scope:
    """A frame, and the names of its stratum keys."""

    matcher: Matcher
    key_names: tuple[Hashable, ...] = ()

    def backend(self, verb: str) -> Backend:
        if not isinstance(self.matcher, Backend):
            raise self.matcher.not_offered(verb)
        return self.matcher

    def keys(self) -> tuple[Field, ...]:
        return tuple(self.matcher.field(name, "stratum") for name in self.key_names)

    def numeric(self, name: Hashable, role: str) -> Field:
        field = self.matcher.field(name, role)
        check_numeric(field)
        return field

    def treatment(self, name: Hashable, treated: object) -> Field:
        field = self.matcher.field(name, "treatment")
        check_treatment(field, treated)
        return field

    def covariates(self, selection: Selection) -> dict[Field, bool]:
        fields = {
            self.matcher.field(name, "covariate"): is_declared
            for name, is_declared in selection.columns.items()
        }
        for field in fields:
            check_covariate(field)
        return fields

    def inputs(
        self, treatment: Hashable, score: Hashable, treated: object, scale: Scale, missing: Missing
    ) -> Inputs:
        check_choice("scale", scale, Scale)
        check_choice("missing", missing, Missing)
        return Inputs(
            self.treatment(treatment, treated),
            self.numeric(score, "score"),
            self.keys(),
            treated,
            scale,
            missing,
        )

    def match(
        self,
        verb: str,
        treatment: Hashable,
        score: Hashable,
        treated: object,
        scale: Scale,
        keep: Keep,
        missing: Missing,
        seed: int | None,
        prefix: str,
        *,
        caliper: object = None,
        within: Mapping[Any, float] | None = None,
        estimand: Estimand = "ATT",
        **options: object,
    ) -> Any:
        self.matcher.check_verb(verb)
        check_choice("keep", keep, Keep)
        check_choice("estimand", estimand, Estimand)
        check_text("prefix", prefix)
        caliper = as_caliper(caliper)
        inputs = replace(
            self.inputs(treatment, score, treated, scale, missing),
            seed=as_seed(seed),
            widths=self.numeric(caliper.name, "caliper") if isinstance(caliper, Column) else None,
            within=self._within(within),
            set_ids=self.matcher.field(prefix + "id", "match") if verb == "rematch" else None,
        )
        self._check_output_names(verb, prefix)
        return self.matcher.match(Job(verb, options, inputs, caliper, keep, prefix, estimand))

    def _within(self, within: Mapping[Any, float] | None) -> dict[Field, float]:
        if within is None:
            return {}
        if not isinstance(within, Mapping):
            raise MatchError(f"within must map columns to limits, as {{'age': 2}}, not {within!r}.")
        return {
            self.numeric(name, "within"): as_amount(f"within[{name!r}]", limit, finite=True)
            for name, limit in within.items()
        }

    def _check_output_names(self, verb: str, prefix: str) -> None:
        # The row column is reserved even where it is not written, because reports would read it.
        names = self.matcher.names
        taken = [prefix + name for name in MATCH_COLUMNS if prefix + name in names]
        if verb != "rematch" and taken:
            raise MatchError(
                f"the frame already has a column {taken[0]!r}. "
                f"Pass another prefix= than {prefix!r}, or drop or rename that column."
            )
        if prefix + "row" in taken:
            raise MatchError(
                f"column {prefix + 'row'!r} shows that the frame was matched with replace=True. "
                "Re-pairing could put one control twice in a set, so keep the match as it is."
            )
