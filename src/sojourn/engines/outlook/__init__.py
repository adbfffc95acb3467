"""The engine for profit tests: each year's cash flows, and the reserves that will be held.

Lives follow one basis, the *experience*, and their reserves another. For each policy issued, the
reserve that is expected at anniversary k is

    R(k) = Σ_j ∫ p_j(k, z) max(0, V_j(k, z)) dz

where p_j(k, z) is the density, on the experience, of being in state j with duration z, and V_j is
such a life's reserve. V is linear in the premium and the floor is not. So the integral is kept as
*holders*: points of a quadrature, each with its chance and with the parts of its V. R then costs
little at any premium.

`results` has the question and the answer. `together` gives that for many entry ages on the cohorts
engine, with `durations` for the quadrature and `in_stays` for V along it. `alone` gives it for any
one policy on the renewal engine. `ladder` is the entry point.
"""
