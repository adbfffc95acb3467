"""Profit tests: what a policy is expected to earn each year, after its reserves and capital.

`matching` makes two bases fit for one life, `prospects` follows policies on them, and `signatures`
turns that into yearly profits. `measures` has the NPV, the IRR and the payback. `setting` solves
for a premium and rounds it, and is the entry point.
"""
