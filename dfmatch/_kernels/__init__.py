"""Compiled loops over sorted NumPy arrays. They know no dataframe.

Throughout, `x` and `y` are the treated and control scores, sorted by stratum and then score.
Stratum `s` is `x[x_starts[s]:x_starts[s + 1]]`. `owner[j]` is the index in `x` that control `j`
is matched to, or -1. Callers allocate the arrays, except for an `allocating_kernel`.

`+ 0` widens a 32-bit index to 64 bits, so that each helper compiles for one type only.
"""
