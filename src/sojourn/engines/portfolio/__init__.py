"""Values and projects a whole in-force file at once.

Policy time and the calendar usually act only on the states in which duration does not matter. So
what a spell leads to is tabulated once, and each policy has its own quick pass through the others.

    network, counts     which states are followed how, and what each cash flow needs counted
    lattice             each policy's own cells
    stays, outcomes     a spell by its duration, and the tables that policies share
    families, cohorts   who shares those, if rates in a spell depend on policy time or the calendar
    stay_tables         how they are held; `convolution` fills them, and `smoothing` shrinks them
    hazards             each policy's own rates
    sweep               the forward pass
    series, payments    counts at each step, and the policy's own dates
    sums                values, and a projection
    jobs, passes        all of those, for many policies on one lattice
    ladder              two lattices or more, until they agree

`suitability` says which policies it cannot follow. Those are for `single_policy`, which uses the
engine that prices products. Those two import no Numba, nor do `network`, `parts` and `gathering`.
"""
