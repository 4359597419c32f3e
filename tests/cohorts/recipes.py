"""What one random cohort is like: its troubles, its outcome and the design of its study.

A new option of `study` or `effect` joins `DESIGNS`, `OUTCOMES` or the fields of `Recipe`.
"""

from dataclasses import dataclass, fields

import numpy as np

from dfmatch import SD

HORIZON, ARMS = 5, ["none", "low", "high"]
MATCHES = {
    "pairs": {},
    "pairs for the controls": {"estimand": "ATC"},
    "greedy": {"method": "nearest", "ratio": 2, "caliper": SD(0.1)},
    "reuse": {"method": "nearest", "replace": True},
    "full": {"estimand": "ATE"},
}
WEIGHTS = {
    "odds": {"method": "weight"},
    "overlap": {"estimand": "ATO"},
    "inverse": {"method": "weight", "estimand": "ATE", "stabilize": True},
    "truncated": {"method": "weight", "estimand": "ATE", "stabilize": True, "truncate": (0, 0.999)},
    "entropy": {"method": "entropy"},
}
WEIGHTS_OF_ARMS = {
    "arms": {"arms": ARMS, "estimand": "ATE"},
    "overlap of arms": {"arms": ARMS, "estimand": "ATO"},
}
DESIGNS = MATCHES | WEIGHTS | WEIGHTS_OF_ARMS
OUTCOMES = {
    "number": {},
    "yes or no": {},
    "risk ratio": {"measure": "risk_ratio"},
    "odds ratio": {"measure": "odds_ratio"},
    "count": {"time": "years", "measure": "rate_ratio"},
    "risk": {"time": "years", "horizon": HORIZON},
    "ratio of risks": {"time": "years", "horizon": HORIZON, "measure": "risk_ratio"},
    "mean time": {"time": "years", "horizon": HORIZON, "measure": "rmst"},
    "hazard": {"time": "years", "measure": "hazard_ratio"},
    "subdistribution": {"time": "years", "measure": "subdistribution_ratio"},
    "rate": {"time": "years", "measure": "rate_ratio"},
}
# The usual choices are drawn more often.
_DESIGN_DRAWS = [*DESIGNS, "pairs", "pairs", "pairs"]
_OUTCOME_DRAWS = [*OUTCOMES, "number", "number", "number", "risk", "risk", "hazard"]


@dataclass(frozen=True)
class Recipe:
    seed: int
    people: int
    design: str
    outcome: str
    sites: int = 0  # They confound, and each one's lab reads with its own offset.
    sites_are_text: bool = False
    sites_are_exact: bool = False  # Otherwise they are a covariate.
    has_bend: bool = False  # In the treatment's model and the outcome's.
    has_codes: bool = False  # Forty rare ones.
    has_few_treated: bool = False
    has_closing_date: bool = False  # Entry is over ten years, and the year is a covariate.
    has_twin: bool = False  # A second lab value nearly repeats the first.
    has_gaps: bool = False  # The lab values share them.
    has_leavers: bool = False  # In one group, the old leave or lack the outcome.
    has_sampling: bool = False
    has_clusters: bool = False
    has_subgroups: bool = False
    has_rival: bool = False  # A competing event.
    has_ties: bool = False  # Times are seen at yearly visits.
    has_effect: bool = False  # It varies between people.

    @property
    def arms(self):
        return 3 if self.design in WEIGHTS_OF_ARMS else 2

    @property
    def is_time_to_event(self):
        return "time" in OUTCOMES[self.outcome] and self.outcome != "count"

    @property
    def troubles(self):
        names = [field.name for field in fields(self) if field.name.startswith("has_")]
        listed = [name.removeprefix("has_") for name in names if getattr(self, name)]
        if self.sites:
            listed.append("exact sites" if self.sites_are_exact else "sites")
        return listed


def draw_recipe(seed):
    rng = np.random.default_rng([0, seed])

    def chance(share):
        return bool(rng.random() < share)

    people = int(rng.choice([1500, 5000]))
    design, outcome = str(rng.choice(_DESIGN_DRAWS)), str(rng.choice(_OUTCOME_DRAWS))
    is_time_to_event = Recipe(seed, people, design, outcome).is_time_to_event
    sites_are_exact = chance(0.6) and design in MATCHES
    families_of_three = [people // 3] if sites_are_exact else []
    sites = int(rng.choice([6, 30, 120, *families_of_three])) if chance(0.4) else 0
    return Recipe(
        seed,
        people,
        design,
        outcome,
        sites=sites,
        sites_are_text=chance(0.5),
        sites_are_exact=sites_are_exact and sites > 0,
        has_bend=chance(0.3),
        has_codes=chance(0.2),
        has_few_treated=chance(0.2),
        has_closing_date=chance(0.35),
        has_twin=chance(0.4),
        has_gaps=chance(0.3),
        has_leavers=chance(0.3) and outcome != "count",
        has_sampling=chance(0.2),
        has_clusters=chance(0.2),
        has_subgroups=chance(0.2),
        has_rival=(chance(0.3) or outcome == "subdistribution") and is_time_to_event,
        has_ties=chance(0.3) and is_time_to_event,
        has_effect=chance(0.5),
    )
