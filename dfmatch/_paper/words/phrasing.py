"""How a paper would name an outcome's measure, its time and its events, and print its figures."""

import math
import re
from dataclasses import dataclass

from dfmatch._analysis.figures import as_figure, as_p_equals, as_p_value, as_percent, rounding_error
from dfmatch._columns.field import is_time
from dfmatch._paper.findings import Analysis, OutcomeFindings
from dfmatch._paper.names import Names, in_words

_UNIT = re.compile(r"(?<![a-z])(minute|hour|day|week|month|year)s?(?![a-z])")


@dataclass(frozen=True)
class Phrasing:
    outcome: OutcomeFindings
    names: Names

    @property
    def name(self) -> str:
        return self.names.of(self.outcome.plan.name)

    @property
    def unit(self) -> str:
        """Of its time, in the singular, if the column's type, label or name says."""
        if not (time := self.outcome.spec.time):
            return ""
        for text in ("day",) if is_time(time.dtype) else (self.names.of(time.name), str(time.name)):
            if units := set(_UNIT.findall(text.lower())):
                return "" if len(units) > 1 else units.pop()
        return ""

    @property
    def when(self) -> str:
        """Its horizon, after a space."""
        spec, unit = self.outcome.spec, self.unit
        if spec.horizon is None:
            return ""
        length = f"{spec.horizon:,.10g}"
        span = f"{length} {unit}{'s' * (spec.horizon != 1)}" if unit else f"a follow-up of {length}"
        return f" {'over' if spec.measure.is_of_time else 'at'} {span}"

    @property
    def is_risk_difference(self) -> bool:
        return self.outcome.spec.measure_name == "difference" and self.outcome.sample.has_events

    @property
    def measure(self) -> str:
        outcome = self.outcome
        if self.is_risk_difference:
            return "difference in shares" if outcome.within_sets else "risk difference"
        if outcome.spec.measure_name == "hazard_ratio" and outcome.sample.competing:
            return "cause-specific hazard ratio"
        return outcome.effect.measure_words

    @property
    def title(self) -> str:
        return self.measure + self.when

    @property
    def scale(self) -> str:
        """What an estimate is counted in."""
        if self.outcome.spec.measure.is_of_time and self.unit:
            return f"{self.unit}s"
        return "percentage points" * self.is_risk_difference

    def figures(self, analysis: Analysis) -> list[str]:
        """The estimate, its interval and its p-value. No risk moves by over 100 points."""
        values = [analysis.estimate, analysis.conf_low, analysis.conf_high]
        error = analysis.std_error
        if self.is_risk_difference:
            values = [v if v is None else 100 * min(max(v, -1), 1) for v in values]
            error = error and 100 * error
        error = rounding_error(values[0], error, self.outcome.spec.measure.is_ratio)
        value, low, high = (as_figure(own, error) for own in values)
        return [
            value,
            "none" if values[1] is None else f"{low} to {high}",
            as_p_value(analysis.p_value),
        ]

    def estimate(self, analysis: Analysis, *, with_time: bool = True) -> str:
        value, interval, _ = self.figures(analysis)
        return (
            f"{value} {self.scale}".strip()
            + f"{self.when * with_time} ({100 * self.outcome.spec.level:g}% interval {interval}; "
            f"{as_p_equals(analysis.p_value)})"
        )

    @property
    def kind_of_mean(self) -> str:
        """A hazard ratio has none: the share with an event would ignore the censoring."""
        outcome, measure = self.outcome, self.outcome.spec.measure
        if measure.is_of_rates:
            span = f"person-{self.unit}s" if self.unit else "units of person-time"
            return f"rate per {self._person_time:,} {span}"
        if measure.takes_time or measure.is_of_time:
            return outcome.effect.mean_time * measure.is_of_time
        if not outcome.sample.has_events:
            return "mean"
        return "share" if outcome.within_sets else "risk"

    @property
    def _person_time(self) -> int:
        rate = max((own.mean_control or 0 for own in self.outcome.main), default=0) or 1
        return int(10 ** max(2, math.ceil(-math.log10(rate))))

    def means(self, analysis: Analysis) -> list[str]:
        """The treated's and the controls'."""
        means, measure = (analysis.mean_treated, analysis.mean_control), self.outcome.spec.measure
        if measure.is_of_rates:
            return ["none" if m is None else as_figure(m * self._person_time, 0.1) for m in means]
        if self.kind_of_mean in ("risk", "share"):
            return ["none" if mean is None else as_percent(mean) for mean in means]
        return [as_figure(mean, analysis.std_error) for mean in means] * bool(self.kind_of_mean)

    def code(self, code: object) -> str:
        """A value of the outcome's column."""
        if (key := code_key(self.outcome.plan.name, code)) in self.names.given:
            return self.names.given[key]
        return code if isinstance(code, str) else f"code {key.rpartition('=')[2]}"

    @property
    def events(self) -> str:
        """A sentence that names the event and its rivals, if the outcome has codes."""
        if not (status := self.outcome.spec.status):
            return ""
        rivals = list(map(self.code, self.outcome.sample.competing))
        others = "as competing events" if rivals[1:] else "as a competing event"
        competing = f", with {in_words(rivals)} {others}" if rivals else ""
        return f"The event was {self.code(status.event)}{competing}."


def code_key(column: object, code: object) -> str:
    return f"{column}={code if isinstance(code, str) else format(code, 'g')}"
