"""The arguments of `study`, checked."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from dfmatch._analysis.comparison.labels import LabelMap, check_label_map
from dfmatch._analysis.comparison.quartiles import Medians, median_names
from dfmatch._analysis.matched.rows import MatchedFrame
from dfmatch._arguments import as_count, as_names, as_seed, check_choice, check_flag, check_text
from dfmatch._backends.scope import Scope
from dfmatch._errors import MatchError
from dfmatch._paper.plan import USUAL_TITLE
from dfmatch._paper.study.protocol import StudyProtocol
from dfmatch._types import Arms, MissingCovariates, WeightEstimand

USUAL_COPIES = 10
WITH_A_STRATUM = "people"  # The variable for `df` with a column that numbers its strata.
MissingInStudy = Literal["raise", "skip", "indicate", "impute"]
Asked = Mapping[str, Any]
OutcomeArguments = Hashable | list[Hashable] | Mapping[Any, Asked | Sequence[Asked]] | None
OUTCOME_ARGUMENTS = ["measure", "adjust", "time", "horizon", "event", "censored", "cluster"]
OUTCOME_ARGUMENTS += [
    "curves",
    "dropout",
    "population",
    "errors",
    "level",
    "missing",
    "negative_control",
]


@dataclass(frozen=True, kw_only=True)
class Question:
    """Once `checked`, each argument that takes one name or several is a list.

    `outcomes` then has a name and its arguments for each estimate.
    """

    frame: MatchedFrame
    covariates: Any
    outcomes: Any
    protocol: StudyProtocol
    exact: Any
    subgroups: Any
    cluster: Hashable | None
    labels: LabelMap
    median: Medians
    title: Any
    seed: int
    missing: MissingInStudy
    copies: int
    has_strata_in_score: bool = False  # A term for each stratum of `exact`.
    suffix: str = ""  # Of the variables in its code, if it is one comparison of several.

    def checked(self, scope: Scope) -> "Question":
        """It finds every name, before any work."""
        check_choice("missing", self.missing, MissingInStudy)
        check_label_map(self.labels)
        if as_seed(self.seed) is None:
            raise MatchError("study needs a seed, or the order of the rows would break ties.")

        def listed(given: Any) -> list[Hashable]:
            return [] if given is None else as_names(given, scope.backend.names)

        outcomes = self.outcomes
        outcomes = outcomes if isinstance(outcomes, Mapping) else {y: {} for y in listed(outcomes)}
        usual_title = "A weighted study" if self.protocol.has_weights else USUAL_TITLE
        question = replace(
            self,
            covariates=_as_plain(self.covariates),
            outcomes=[
                (name, own) for name, given in outcomes.items() for own in _measures(name, given)
            ],
            exact=listed(self.exact),
            subgroups=listed(self.subgroups),
            median=median_names(self.median),
            copies=self._checked_copies(),
            title=usual_title if self.title is None else self.title,
        )
        check_text("title", question.title)
        if not question.outcomes and (question.subgroups or self.cluster is not None):
            raise MatchError("subgroups= and cluster= are about the effects. Pass outcomes= too.")
        matched_on = [*scope.selection(question.covariates).columns, *question.exact]
        for name, arguments in question.outcomes:
            for role, column in (("outcome", name), ("follow-up time", arguments.get("time"))):
                if column is not None and column in matched_on:
                    raise MatchError(
                        f"the {role} {column!r} is among the covariates, or in exact=. Leave it "
                        "out of them."
                    )
        question._check_the_design(scope)
        return question

    def _checked_copies(self) -> int:
        copies = as_count("copies", self.copies)
        if copies < 2:
            raise MatchError("copies must be 2 or more, since their spread is part of the error.")
        if copies != USUAL_COPIES and self.missing != "impute":
            raise MatchError("copies= goes with missing='impute'. Pass that too, or drop it.")
        return copies

    def _check_the_design(self, scope: Scope) -> None:
        protocol = self.protocol
        if protocol.has_weights and self.exact:
            raise MatchError(
                f"exact= is about partners, and method={protocol.method!r} has none. Name those "
                "columns as covariates, or use a method that matches."
            )
        if protocol.score is not None:
            scope.numeric(protocol.score, "score")
            if self.missing in ("skip", "impute"):
                raise MatchError(
                    f"score= cannot go with missing={self.missing!r}, which fits a score after it "
                    "has dealt with the gaps. Drop one of the two, or deal with the gaps first."
                )

    @property
    def estimand(self) -> WeightEstimand:
        return self.protocol.estimand

    @property
    def arms(self) -> Arms:
        return self.frame.arms or ()

    @property
    def source(self) -> str:
        """The variable that holds the frame to be imputed or scored."""
        return WITH_A_STRATUM if self.has_strata_in_score else "df"

    @property
    def analysed(self) -> str:
        """The variable that holds its matched or weighted frame."""
        return f"matched{self.suffix}"

    def of_arm(self, at: int) -> "Question":
        """That arm as the treated, against the reference."""
        frame = replace(self.frame, arms=None, treated=self.arms[at])
        return replace(self, frame=frame, suffix=f"_arm{at + 1}")

    @property
    def other_columns(self) -> list[Hashable]:
        """All that it names but the treatment and the covariates."""
        own = [given.get(key) for _, given in self.outcomes for key in ("time", "cluster")]
        names = [name for name, _ in self.outcomes] + [*self.exact, *self.subgroups, *own]
        names += [self.cluster, self.protocol.score]
        return [name for name in (*names, self.frame.sampling_weights) if name is not None]

    def options(self, *names: str) -> dict[str, Any]:
        """These arguments, with `treated` and `arms`. Those that have their default are None."""
        values = {
            "treated": self.frame.treated,
            "arms": list(self.arms) or None,
            "sampling_weights": self.frame.sampling_weights,
            "prefix": None if self.frame.prefix == "match_" else self.frame.prefix,
            "missing": None if self.gap_policy == "raise" else self.gap_policy,
            "imputations": self.frame.imputations,
            "estimand": None if self.estimand == "ATT" else self.estimand,
        }
        return {name: values[name] for name in ("treated", "arms", *names)}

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


def _measures(name: Hashable, given: object) -> list[dict[str, Any]]:
    listed = given if isinstance(given, list | tuple) and given else [given]
    return [_outcome_arguments(name, own) for own in listed]


def _outcome_arguments(name: Hashable, given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise MatchError(
            f"outcomes[{name!r}] must be a dict of effect's arguments, as {{'measure': "
            f"'risk_ratio'}}, or a list of such dicts, not {given!r}."
        )
    for key in given.keys() - OUTCOME_ARGUMENTS:
        raise MatchError(
            f"outcomes[{name!r}] has {key!r}, which an outcome cannot take. It takes "
            f"{', '.join(OUTCOME_ARGUMENTS)}."
        )
    check_flag("negative_control", given.get("negative_control", False))
    return {
        k: _as_plain(v) if k in ("adjust", "dropout", "censored") else v for k, v in given.items()
    }
