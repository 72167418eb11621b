"""An independent reference for ppdispatch, written from the manual alone, and random cases to compare it on.

| File | Job |
|---|---|
| `case.py` | the plain description of a case |
| `inputs.py` | each unit's limits and prices, in each step and scenario |
| `program.py` | linear expressions, and a MILP with convex squares on HiGHS |
| `model.py` | the constraints and costs of docs/model.md, a function for each |
| `commitment.py`, `reserves.py` | those of docs/commitment.md, in the plainest textbook form |
| `security.py`, `outages.py` | a copy of the network for each contingency; branches that are out, and dark parts |
| `problems.py` | a schedule and the two-stage extensive form, made of those |
| `enumeration.py` | the states of a probabilistic dispatch, and adequacy |
| `generator.py` | seeded random cases that mix features, drawn with `dice.py` |
| `random_units.py`, `random_futures.py`, `random_commitment.py` | the draws for those parts of a case |
| `random_security.py`, `random_outages.py` | those for contingencies and branch outages, in cases of their own |
| `nets.py` | the pandapower net, profiles and scenarios of a case |
| `rows.py` | a result's rows as plain values, and assertions |
| `audit.py`, `audit_commitment.py`, `audit_reserves.py` | checks of those rows against the case |
| `audit_security.py` | a check that those rows survive each contingency |
| `compare.py` | a comparison for each study, on DC and on a copper plate |
| `compare_security.py` | the same with contingencies, with the cost of security and the outages that an error names |
| `replay.py` | the studies on AC, replayed with `pp.runpp` |
| `sizes.py` | small cases on the solvers' paths for large ones |
| `studies.py` | the comparisons by name |
| `pglib_uc.py` | a check of a schedule against a pglib-uc instance's own rules |

Only `nets.py`, `compare.py`, `compare_security.py`, `replay.py` and `studies.py` import ppdispatch.

A new feature is a field in `case.py`, a constraint in `model.py` with a line in its `add_operation`, a check in
`audit.py`, a draw in `generator.py` and a column in `nets.py`.
"""
