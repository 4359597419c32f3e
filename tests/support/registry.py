"""A simulated registry with a known hazard ratio."""

import numpy as np
import polars as pl

HAZARD_RATIO = 2.0


def registry(rows, seed=0, rate=0.0024):
    """About 5% fall ill. Age and sex raise both the exposure and the hazard."""
    rng = np.random.default_rng(seed)
    age, sex = rng.uniform(-2, 2, rows), rng.integers(2, size=rows)
    exposed = rng.random(rows) < 1 / (1 + np.exp(1 - 0.5 * age - 0.5 * sex))
    hazard = rate / 365 * HAZARD_RATIO**exposed * np.exp(0.6 * age + 0.4 * sex)
    entry = 10_957 + rng.integers(3650, size=rows)
    ill = entry + np.ceil(rng.exponential(1 / hazard))
    left = entry + rng.integers(1, 7300, size=rows)
    days = {"born": np.round(-3650 - 3650 * age), "entry": entry, "exit": np.minimum(ill, left)}
    days["ill"] = np.where(ill <= left, ill, np.nan)
    return pl.DataFrame(
        {"sex": sex, "region": rng.integers(20, size=rows), "exposed": exposed}
        | {
            name: pl.Series(own, nan_to_null=True).cast(pl.Int32).cast(pl.Date)
            for name, own in days.items()
        }
    )
