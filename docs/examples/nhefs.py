"""Does quitting smoking cause weight gain? It writes nhefs.html, or the path that you pass.

The data is NHEFS, as published with Hernán and Robins, "Causal Inference: What If".
"""

import sys

from causaldata import nhefs_complete

import dfmatch

df = nhefs_complete.load_pandas().data
covariates = ["sex", "race", "age", "education", "wt71"]
covariates += ["smokeintensity", "smokeyrs", "exercise", "active"]

matched = df.match.propensity("qsmk", covariates).match.optimal(
    "qsmk", "propensity", penalty=dfmatch.SD(0.2), scale="logit", seed=0, keep="all"
)
print(matched.match.table1("qsmk", covariates).round(3).to_string(index=False, na_rep=""))
print("\nWeight gain from quitting, in kg")
print(matched.match.effect("qsmk", "wt82_71", adjust=covariates).round(3).to_string(index=False))

page = matched.match.report(
    "qsmk", "propensity", covariates, outcome="wt82_71", title="Quitting smoking and weight gain"
)
print("\nThe whole study is in", page.save(sys.argv[1] if len(sys.argv) > 1 else "nhefs.html"))
