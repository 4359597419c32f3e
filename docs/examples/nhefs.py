"""Does quitting smoking cause weight gain? It writes nhefs.html, or the path that you pass.

The data is NHEFS, as published with Hernán and Robins, "Causal Inference: What If".
"""

import sys

from causaldata import nhefs_complete

import dfmatch

df = nhefs_complete.load_pandas().data
covariates = ["sex", "race", "age", "education", "wt71"]
covariates += ["smokeintensity", "smokeyrs", "exercise", "active"]
labels = {"qsmk=1": "Quit", "qsmk=0": "Smoked", "wt82_71": "Weight gain in kg"}
labels |= {"qsmk": "quitting smoking", "wt71": "weight in 1971", "active": "daily activity"}
labels |= {"smokeintensity": "cigarettes a day", "smokeyrs": "years of smoking"}

study = dfmatch.on(df).study(
    "qsmk", covariates, outcomes="wt82_71", labels=labels, title="Quitting smoking and weight gain"
)
print(study)
print("\nThe whole study is in", study.save(sys.argv[1] if len(sys.argv) > 1 else "nhefs.html"))
