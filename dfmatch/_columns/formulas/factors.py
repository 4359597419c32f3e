"""Works out a formula's factors on some rows, from the values that the user's frame holds."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec
from formulaic.materializers import PandasMaterializer
from formulaic.utils.cast import as_columns
from formulaic.utils.stateful_transforms import stateful_eval

from dfmatch._columns.covariates import Covariates, Labels
from dfmatch._columns.field import Field
from dfmatch._columns.formulas.code import NAMES, columns_in, compared_numbers, works_on_text
from dfmatch._columns.numbers import as_held
from dfmatch._columns.pandas_values import as_text_categories, pandas_values
from dfmatch._errors import MatchError, warn
from dfmatch._types import Floats, Ints, Numbers

Table = dict[Hashable, "pd.Series[Any]"]


class Factor(NamedTuple):
    value: Any  # As formulaic takes it.
    columns: dict[str, Floats]  # By name, if it is numeric.
    labels: "pd.Series[Any] | None" = None  # Else these, as categories that are all in use.


def evaluate_factors(terms: Iterable[Any], covariates: Covariates, rows: Ints) -> dict[str, Factor]:
    by_name = {field.name: (field, values) for field, values in covariates.items()}
    found = {}
    for factor in (factor for term in terms for factor in term.factors):
        code, kind = factor.expr, factor.eval_method.value
        if code in found or kind == "literal":
            continue
        if kind == "lookup":
            found[code] = _checked(code, _look_up(*by_name[code], rows), len(rows))
        else:
            used = dict(by_name[name] for name in columns_in(code, by_name))
            found[code] = _evaluate_code(code, used, rows)
    return found


def _look_up(field: Field, values: Numbers | Labels, rows: Ints) -> Any:
    if not isinstance(values, Labels):
        return values[rows]
    # Plain text too is quicker as categories.
    return pandas_values(field, values, rows) if field.native else as_text_categories(values, rows)


def _evaluate_code(code: str, used: Covariates, rows: Ints) -> Factor:
    """pandas' own types have traps, so the result is held against that of plainer types."""
    table: Table = {
        field.name: pandas_values(field, values, rows) for field, values in used.items()
    }
    typed = compared_numbers(code)
    for field in (field for field in used if field.dtype.is_float()):
        for number, held in zip(typed, as_held(field, typed), strict=True):
            table[field.name] = table[field.name].mask(table[field.name] == held, number)
    result = _attempt(code, table, len(rows))

    def on_floats(kinds: str) -> Factor | MatchError:
        floats = {
            n: column.astype(float) for n, column in table.items() if column.dtype.kind in kinds
        }
        return _attempt(code, table | floats, len(rows))

    kinds = {column.dtype.kind for column in table.values()}
    if "i" in kinds:  # They overflow in silence, and have no negative powers.
        other = on_floats("i")
        has_wrapped = _differ(result, other, 1e-9) and not works_on_text(code)
        if isinstance(other, Factor) and (has_wrapped or isinstance(result, MatchError)):
            result = other
    if "b" in kinds:
        other = on_floats("ib")
        if isinstance(other, Factor) and isinstance(result, MatchError):
            result = other
        elif _differ(result, other, 1e-2) and not works_on_text(code):  # NumPy may use float16.
            warn(
                "formula",
                f"the formula's term {code!r} is worked out on booleans, where True + True is "
                "True.",
                "To count them, write I(1 * a + b). For 'or', write I(a | b).",
            )
    as_text = {
        field.name: as_text_categories(values, rows)
        for field, values in used.items()
        if isinstance(values, Labels) and field.native is not None
    }
    if as_text and not _varies(result):  # Numbered categories may be named as text: grade == '2'.
        other = _attempt(code, table | as_text, len(rows))
        result = other if _varies(other) else result
    if isinstance(result, MatchError):
        raise result
    return result


def _attempt(code: str, table: Table, height: int) -> Factor | MatchError:
    names = {**NAMES, "C": partial(_declare, code)}
    context = PandasMaterializer(pd.DataFrame(table), names).layered_context
    try:
        with np.errstate(all="ignore"):
            value = stateful_eval(code, context, {}, {}, ModelSpec(formula=[], output="numpy"))
        return _checked(code, value, height)
    except MatchError as error:
        return error.with_traceback(None)
    except Exception as error:
        return MatchError(f"the formula's term {code!r} failed. Mend it: {error!r}")


def _declare(code: str, data: Any, *contrasts: Any, levels: Any = None, **options: Any) -> Any:
    """formulaic's C, which would put a row with no level into the reference level."""
    labels = _categories(code, getattr(data, "__wrapped__", data), levels)
    base = getattr(contrasts[0] if contrasts else options.get("contrasts"), "base", None)
    if type(base) in (str, int, float, bool) and base not in list(
        labels.cat.categories if levels is None else levels
    ):
        raise MatchError(f"the formula's term {code!r} has no level {base!r}. Pass one as base=.")
    return NAMES["C"](labels, *contrasts, levels=levels, **options)


def _categories(code: str, data: Any, levels: Any = None) -> "pd.Series[Any]":
    labels = pd.Series(data).reset_index(drop=True)
    gaps = int((labels.isna() if levels is None else ~labels.isin(list(levels))).sum())
    if gaps:
        raise MatchError(
            f"the formula's term {code!r} has a missing value, and so no level, in {gaps} rows. "
            "Give every row a level, or filter out those rows."
        )
    return labels.astype("category").cat.remove_unused_categories()


def _checked(code: str, value: Any, height: int) -> Factor:
    data = getattr(value, "__wrapped__", value)
    if isinstance(data, dict) or np.ndim(data) == 2:
        parts = {
            key: column
            for key, column in as_columns(value).items()
            if not str(key).startswith("__")
        }
        named = {f"{code}[{key}]": column for key, column in parts.items()}
        return Factor(value, {name: finite(name, column) for name, column in named.items()})
    if np.shape(data) != (height,):
        raise MatchError(f"the formula's term {code!r} must give one value for each row. Mend it.")
    series = pd.Series(data)
    if series.dtype.kind in "mM":
        raise MatchError(
            f"the formula's term {code!r} gives dates or durations. Take a number from them, as "
            "in I(day.dt.year) or I((end - start).dt.days)."
        )
    if series.dtype.kind in "biuf":
        numbers = finite(code, series.to_numpy(float, na_value=np.nan))
        return Factor(numbers, {code: numbers})
    labels = _categories(code, series)
    return Factor(value if isinstance(value, FactorValues) else labels, {}, labels)


def finite(name: str, values: Any) -> Floats:
    numbers = np.asarray(values, np.float64)
    if gaps := int((~np.isfinite(numbers)).sum()):
        raise MatchError(
            f"the formula's term {name!r} is NaN or infinite in {gaps} rows. Change the term, or "
            "filter out those rows."
        )
    return numbers


def _arrays(factor: Factor) -> list[Any]:
    return (
        list(factor.columns.values())
        if factor.labels is None
        else [factor.labels.cat.codes.to_numpy()]
    )


def _differ(first: Factor | MatchError, second: Factor | MatchError, tolerance: float) -> bool:
    if not (isinstance(first, Factor) and isinstance(second, Factor)):
        return False
    arrays, others = _arrays(first), _arrays(second)
    return len(arrays) != len(others) or not all(
        np.array_equal(a, b) or np.allclose(a, b, rtol=tolerance, atol=1e-12)
        for a, b in zip(arrays, others, strict=True)
    )


def _varies(result: Factor | MatchError) -> bool:
    return isinstance(result, Factor) and any(
        (values != values[:1]).any() for values in _arrays(result)
    )
