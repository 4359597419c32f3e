"""Loops over NumPy arrays, in folders by family. They know no dataframe.

Throughout, `x` and `y` are the treated and control scores, sorted by stratum and then score.
`owner[j]` is the index in `x` that control `j` is matched to, or -1. Callers allocate the arrays,
except for a kernel that `allocates`.
"""
