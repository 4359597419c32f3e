"""Does quitting smoking cause weight gain? Pass a path to save the Love plot there.

The data is NHEFS, as published with Hernán and Robins, "Causal Inference: What If".
"""

import sys

from causaldata import nhefs_complete

import dfmatch

df = nhefs_complete.load_pandas().data
covariates = ["sex", "race", "age", "education", "wt71"]
covariates += ["smokeintensity", "smokeyrs", "exercise", "active"]

matched = df.match.propensity("qsmk", covariates).match.optimal(
    "qsmk", "propensity", penalty=dfmatch.SD(0.2), scale="logit", keep="all"
)
balance = matched.match.balance("qsmk", covariates)[["covariate", "smd_before", "smd_after"]]
for title, table in {
    "Match": matched.match.summary("qsmk"),
    "Balance": balance,
    "Weight gain from quitting, in kg": matched.match.effect("qsmk", "wt82_71", adjust=covariates),
}.items():
    print(f"\n{title}\n{table.round(3).to_string(index=False)}")

if len(sys.argv) > 1:
    matched.match.plot.balance("qsmk", covariates).figure.savefig(sys.argv[1], dpi=100)
