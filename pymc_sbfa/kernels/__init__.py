"""The compiled sampler: one module per move, and the counting rule.

Throughout, ``i`` indexes the m variables (rows of the loading matrix) and ``j`` the k columns.
Both count from zero. Step letters are those of Frühwirth-Schnatter, Hosszejni and Lopes,
"Sparse Bayesian factor analysis when the number of factors is unknown".
"""
