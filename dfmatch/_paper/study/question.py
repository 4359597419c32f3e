"""The arguments of `study`, checked."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from dfmatch._analysis.comparison.labels import LabelMap, check_label_map
from dfmatch._analysis.comparison.quartiles import Medians, median_names
from dfmatch._analysis.matched.rows import MatchedFrame
from dfmatch._arguments import as_names, as_seed, check_choice, check_text
from dfmatch._backends.scope import Scope
from dfmatch._errors import MatchError
from dfmatch._paper.plan import USUAL_TITLE
from dfmatch._types import Estimand, MissingCovariates

MissingInStudy = Literal["raise", "skip", "indicate", "impute"]
OutcomeArguments = Hashable | list[Hashable] | Mapping[Any, Mapping[str, Any]] | None
OUTCOME_ARGUMENTS = ["measure", "adjust", "time", "horizon", "event", "censored", "cluster"]
OUTCOME_ARGUMENTS += ["curves", "dropout", "population", "errors", "level", "missing"]


@dataclass(frozen=True, kw_only=True)
class Question:
    """Once `checked`, each argument that takes one name or several is a list or a dict."""

    frame: MatchedFrame
    covariates: Any
    outcomes: Any
    estimand: Estimand
    exact: Any
    subgroups: Any
    cluster: Hashable | None
    labels: LabelMap
    median: Medians
    title: Any
    seed: int
    missing: MissingInStudy

    def checked(self, scope: Scope) -> "Question":
        """It finds every name, before any work."""
        check_choice("estimand", self.estimand, Estimand)
        check_choice("missing", self.missing, MissingInStudy)
        check_label_map(self.labels)
        if as_seed(self.seed) is None:
            raise MatchError("study needs a seed, or the order of the rows would break ties.")

        def listed(given: Any) -> list[Hashable]:
            return [] if given is None else as_names(given, scope.backend.names)

        outcomes = self.outcomes
        outcomes = outcomes if isinstance(outcomes, Mapping) else {y: {} for y in listed(outcomes)}
        question = replace(
            self,
            covariates=_as_plain(self.covariates),
            outcomes={name: _outcome_arguments(name, given) for name, given in outcomes.items()},
            exact=listed(self.exact),
            subgroups=listed(self.subgroups),
            median=median_names(self.median),
            title=USUAL_TITLE if self.title is None else self.title,
        )
        check_text("title", question.title)
        if not question.outcomes and (question.subgroups or self.cluster is not None):
            raise MatchError("subgroups= and cluster= are about the effects. Pass outcomes= too.")
        matched_on = [*scope.selection(question.covariates).columns, *question.exact]
        for name, arguments in question.outcomes.items():
            for role, column in (("outcome", name), ("follow-up time", arguments.get("time"))):
                if column is not None and column in matched_on:
                    raise MatchError(
                        f"the {role} {column!r} is among the covariates, or in exact=. Leave it "
                        "out of them."
                    )
        return question

    @property
    def other_columns(self) -> list[Hashable]:
        """All that it names but the treatment and the covariates."""
        own = [given.get(key) for given in self.outcomes.values() for key in ("time", "cluster")]
        names = *self.outcomes, *self.exact, *self.subgroups, *own, self.cluster
        return [name for name in (*names, self.frame.sampling_weights) if name is not None]

    def options(self, *names: str) -> dict[str, Any]:
        """Those of these arguments, and of `treated`, that the verbs do not take by default."""
        values = {
            "treated": self.frame.treated,
            "sampling_weights": self.frame.sampling_weights,
            "prefix": None if self.frame.prefix == "match_" else self.frame.prefix,
            "missing": None if self.gap_policy == "raise" else self.gap_policy,
            "imputations": self.frame.imputations,
            "estimand": None if self.estimand == "ATT" else self.estimand,
        }
        return {name: values[name] for name in ("treated", *names)}

    @property
    def gap_policy(self) -> MissingCovariates:
        """For the verbs that read the covariates, in which an imputation leaves no gap."""
        return "raise" if self.missing == "impute" else self.missing

    @property
    def copy_keys(self) -> list[Hashable]:
        return [] if self.frame.imputations is None else [self.frame.imputations]

    @property
    def skipping(self) -> dict[str, Any]:
        """For a verb that reads no covariate."""
        return {"missing": "skip" if self.missing == "skip" else None}


def _as_plain(given: object) -> object:
    """An index, an array or a generator of names can be read twice, and written, as a list."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    return as_names(given) if is_several and not hasattr(given, "columns") else given


def _outcome_arguments(name: Hashable, given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise MatchError(
            f"outcomes[{name!r}] must be a dict of effect's arguments, as {{'measure': "
            f"'risk_ratio'}}, not {given!r}."
        )
    for key in given.keys() - OUTCOME_ARGUMENTS:
        raise MatchError(
            f"outcomes[{name!r}] has {key!r}, which an outcome cannot take. It takes "
            f"{', '.join(OUTCOME_ARGUMENTS)}."
        )
    return {
        k: _as_plain(v) if k in ("adjust", "dropout", "censored") else v for k, v in given.items()
    }
