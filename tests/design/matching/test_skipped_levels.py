import numpy as np
import polars as pl

from dfmatch._design.balancing import constraints


def test_a_skipped_rows_missing_level_points_at_no_absent_constraint(monkeypatch):
    stack, slack = constraints._stacked, []

    def checked(parts, height):
        stacked = stack(parts, height)
        slack.append(sum(len(part.allowances) for part in parts) - 1 - stacked.levels.max())
        return stacked

    monkeypatch.setattr(constraints, "_stacked", checked)
    rng = np.random.default_rng(0)
    wards = [None] * 5 + rng.choice(["a", "b"], 195).tolist()
    frame = pl.DataFrame({"t": rng.random(200) < 0.3, "ward": wards, "x": rng.random(200)})
    scored = frame.match.propensity("t", ["ward", "x"], missing="skip")
    scored.match.optimal("t", "propensity", balance=["ward"], missing="skip")
    assert set(slack) == {0}
