"""The semi-Markov engine: the renewal equations, solved by collocation.

The value W_j(s) of entering state j at age s is what the stay itself pays, plus the value of
wherever it ends:

    W_j(s) = D_j(s) + Σ_k ∫ S_j(s, u) μ_jk(s, u) W_k(u) du

D_j(s) is the expected value of the payments during the stay, S_j(s, u) is the chance that it lasts
to age u, and μ_jk(s, u) is the yearly intensity of then moving to k. The integral runs from s to
the end age, and every value is discounted to the contract's entry age.

`blocks` groups the states that share a clock. `mesh` cuts the ages into cells, on each of which W
is a polynomial. `stays` follows a stay from each Gauss point of each cell, in `pieces` that are
short while its rates change fast and long afterwards; `survival` gives S along them. A long piece
sees W through its projection on a run of cells, kept in a tree (`polynomials`), so the work grows
like n log n in the number of cells. `links` solves backward for values, or forward, by the
transposed equations, for expected numbers. `sweeps` and `gradients` are the entry points.

Every module here but `blocks` and `curves` imports Numba.
"""
