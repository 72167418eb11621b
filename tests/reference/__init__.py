"""An independent reference for ppdispatch, written from the manual alone, and random cases to compare it on.

| File | Job |
|---|---|
| `case.py` | the plain description of a case |
| `inputs.py` | each unit's limits and prices, in each step and scenario |
| `program.py` | linear expressions, and a MILP with convex squares on HiGHS |
| `model.py` | the constraints and costs of docs/model.md, a function for each |
| `commitment.py`, `reserves.py` | those of docs/commitment.md, in the plainest textbook form |
| `problems.py` | a schedule and the two-stage extensive form, made of those |
| `enumeration.py` | the states of a probabilistic dispatch, and adequacy |
| `generator.py` | seeded random cases that mix features, drawn with `dice.py` |
| `random_units.py`, `random_futures.py`, `random_commitment.py` | the draws for those parts of a case |
| `nets.py` | the pandapower net, profiles and scenarios of a case |
| `rows.py` | a result's rows as plain values, and assertions |
| `audit.py`, `audit_commitment.py`, `audit_reserves.py` | checks of those rows against the case |
| `compare.py` | a comparison for each study, on DC and on a copper plate |
| `replay.py` | the studies on AC, replayed with `pp.runpp` |
| `sizes.py` | small cases on the solvers' paths for large ones |
| `studies.py` | the comparisons by name |
| `pglib_uc.py` | a check of a schedule against a pglib-uc instance's own rules |

Only `nets.py`, `compare.py`, `replay.py` and `studies.py` import ppdispatch.

A new feature is a field in `case.py`, a constraint in `model.py` with a line in its `add_operation`, a check in
`audit.py`, a draw in `generator.py` and a column in `nets.py`.
"""
