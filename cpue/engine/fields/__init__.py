"""Random fields in time and space. Each kind implements `cpue.engine.problem.Field`.

- `daily` is the AR(1) field in each area. `daily_solver` solves it with the sweeps of `kalman`, and
  `daily_paths` simulates it.
- `matern` is the prior of a spatial field. `matern_knots` solves it on knots, and `matern_exact`
  without them, by the dense algebra of `matern_exact_solver`.
- `planner` decides which of a model's fields is given its own solver.
"""
