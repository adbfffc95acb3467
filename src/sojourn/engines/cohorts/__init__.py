"""The engine for many entry ages at once, when rates or payments depend on policy time.

It solves the equations of `renewal` for policies that enter whole years apart. Policy time and
instalments usually act only on the healthy state, or on what is paid. So the outcomes of a spell
are worked out once for each age at onset, and each policy needs only a quick sweep of its own.

Every year is cut into the same few cells (`year`), with an edge wherever a rate jumps. A payment
date needs no edge. Instalments make the value W(s) of entering a state at age s jagged, but the
expected number who enter is smooth. So it is enough to know W's averages against polynomials:

    W_a = ∫ ℓ_a(s) W(s) ds / ∫ ℓ_a(s) ds

where ℓ_a is the Lagrange polynomial of Gauss point a of a cell. This is Galerkin's method, whose
error is the product of the errors of fitting polynomials to the entries and to the values.

`entrants` describes the policies, `cohorts` lays them out on a basis, and `payments` says what each
pays at each point of each year. `paths` cuts a stay into pieces, `outcomes` follows stays along
them, and `shifts` sums what happens by cell and by date. `equations` puts these together for one
level. With `sweep`, `values` solves them backward for W, and `numbers` forward for the expected
entries and payments. `levels` is the entry point.
"""
