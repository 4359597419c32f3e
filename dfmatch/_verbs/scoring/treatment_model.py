"""What the scoring verbs share: the model of the treatment, and the rows that it is fitted on."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from dfmatch._arguments import check_choice
from dfmatch._columns.covariates import Selection, read_covariate
from dfmatch._columns.field import Data, Field
from dfmatch._columns.missing import Gaps
from dfmatch._columns.model import Model, with_gaps_indicated
from dfmatch._columns.sampling import read_sampling_weights
from dfmatch._columns.selection import select_covariates
from dfmatch._columns.strata import add_key_gaps, describe_strata, strata_of_rows
from dfmatch._columns.treatment import read_treatment
from dfmatch._engine.regression.fit import Fit
from dfmatch._engine.regression.strata import Regression, Use, fit_strata
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import MatchError, warn
from dfmatch._progress import counted
from dfmatch._types import Floats, Ints, Mask, MissingCovariates
from dfmatch._verbs.scope import Scope


@dataclass(frozen=True)
class ModelFields:
    treatment: Field
    treated: object
    keys: tuple[Field, ...]
    covariates: dict[Field, bool]
    selection: Selection
    missing: MissingCovariates
    sampling: Field | None

    @property
    def fields(self) -> list[Field]:
        return [self.treatment, *self.keys, *self.covariates, *filter(None, [self.sampling])]


@dataclass
class TreatmentModel:
    """The arguments that say what is modelled."""

    treatment: Hashable
    covariates: Iterable[Hashable] | str
    treated: object
    missing: MissingCovariates
    sampling_weights: Hashable | None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, MissingCovariates)

    def fields(self, scope: Scope) -> ModelFields:
        treatment = scope.treatment(self.treatment, self.treated)
        selection = select_covariates(self.covariates, scope.backend.names)
        if self.treatment in selection.columns:
            raise MatchError(f"{treatment} is among the covariates. Leave it out of them.")
        covariates = scope.covariates(selection)
        return ModelFields(
            treatment,
            self.treated,
            scope.keys(),
            covariates,
            selection,
            self.missing,
            scope.sampling_weights(self.sampling_weights),
        )


class ModelRows:
    """The usable rows of the strata that have both groups, in order of stratum."""

    def __init__(self, fields: ModelFields, data: Data) -> None:
        self._fields, self._data = fields, data
        gaps = Gaps(fields.missing)
        is_treated, unlabelled = read_treatment(
            fields.treatment, data[fields.treatment], fields.treated
        )
        gaps.add(fields.treatment, unlabelled)
        add_key_gaps(gaps, fields.keys, data)
        covariates = {
            field: read_covariate(field, data[field], gaps, is_declared=is_declared)
            for field, is_declared in fields.covariates.items()
        }
        own = fields.sampling
        weights = read_sampling_weights(own, data[own], gaps) if own else None
        self.height = len(is_treated)
        self._rows: Ints | None = None  # None stands for all the rows, as they are.
        self.first_rows = np.zeros(min(self.height, 1), np.int64)
        self.starts = np.array([0, self.height][: len(self.first_rows) + 1], np.int64)
        strata = np.zeros(self.height, np.int32)
        if gaps.usable is not None or fields.keys:
            usable = np.flatnonzero(gaps.mask(self.height))
            strata, first_rows = strata_of_rows([data[key] for key in fields.keys], usable)
            self.first_rows = first_rows[: len(usable)]
            _, order, self.starts = sort_rows(np.zeros(len(usable)), strata, len(self.first_rows))
            self._rows = usable[order]
        self.is_treated = is_treated if self._rows is None else is_treated[self._rows]
        self.weights = weights if weights is None or self._rows is None else weights[self._rows]
        self._drop_strata_with_one_group()
        self.model = Model(covariates, fields.selection.formula, {})
        if fields.missing == "indicate":
            self.model = with_gaps_indicated(covariates, fields.selection.formula, strata, weights)

    def _drop_strata_with_one_group(self) -> None:
        sizes = np.diff(self.starts)
        counts = True if self.weights is None else self.weights > 0
        treated, controls = (
            np.logical_or.reduceat(own & counts, self.starts[:-1])
            for own in (self.is_treated, ~self.is_treated)
        )
        has_both = treated & controls
        if has_both.all():
            return
        if not self._fields.keys:
            raise MatchError(
                f"{self._fields.treatment} has only one group, so no score can be fitted. "
                "Check treated=, and any filter before this step."
            )
        warn(
            f"there is only one group{self.where(~has_both)}, so there is no fit and the scores "
            "there are null. Match with missing='skip' to leave those rows unmatched."
        )
        kept = np.repeat(has_both, sizes)
        self._rows, self.is_treated = self.rows()[kept], self.is_treated[kept]
        self.starts = np.cumsum(np.append(0, sizes[has_both]), dtype=np.int64)
        self.first_rows = self.first_rows[has_both]
        self.weights = None if self.weights is None else self.weights[kept]

    def rows(self, stratum: int | None = None) -> Ints:
        start, stop = self.starts[[0, -1] if stratum is None else [stratum, stratum + 1]]
        return (
            np.arange(start, stop, dtype=np.int64) if self._rows is None else self._rows[start:stop]
        )

    def where(self, strata: Mask) -> str:
        return describe_strata(self._fields.keys, self._data, self.first_rows, strata)

    def in_input_order(self, values: Floats) -> Floats:
        if self._rows is None:
            return values
        every_row = np.full(self.height, np.nan)
        every_row[self._rows] = values
        return every_row

    def fit(self, use: Use, *, apart: bool = False) -> None:
        """As `fit_strata`. With `apart`, each stratum is a batch, with only its own levels."""
        count, priors = len(self.first_rows), self.weights
        if priors is not None and count:  # The solver's tolerances are for weights of about 1.
            sizes = np.diff(self.starts)
            priors = priors / np.repeat(np.add.reduceat(priors, self.starts[:-1]) / sizes, sizes)
        if count == 1 or (count and self.model.is_row_by_row and not apart):
            design = self.model.design(self._rows)
            fit_strata(Regression(design, self.starts, self.is_treated, priors, True), use)
            return
        for at, (start, stop) in enumerate(
            counted("fitting", list(pairwise(self.starts.tolist())))
        ):
            starts = np.array([0, stop - start], np.int64)
            regression = Regression(
                self.model.design(self.rows(at)),
                starts,
                self.is_treated[start:stop],
                None if priors is None else priors[start:stop],
                True,
            )
            fit_strata(regression, partial(_placed, use, slice(at, at + 1), slice(start, stop)))


def _placed(use: Use, strata: slice, rows: slice, fit: Fit, *_: slice) -> None:
    use(fit, strata, rows)
