"""The semi-Markov engine: the renewal equations, solved by collocation.

The value W_j(s) of entering state j at age s is what the stay itself pays, plus the value of
wherever it ends:

    W_j(s) = D_j(s) + Σ_k ∫ S_j(s, u) μ_jk(s, u) W_k(u) du

`mesh` cuts the ages into cells, on each of which W is a polynomial. `stays` follows a stay from
each Gauss point of each cell, in pieces that are short while its rates change fast and long
afterwards. A long piece sees W through its projection on a run of cells, kept in a tree, so the
work grows like n log n in the number of cells. `sweeps` solves backward for values, or forward, by
the transposed equations, for expected numbers.

Importing any of these modules imports Numba.
"""
