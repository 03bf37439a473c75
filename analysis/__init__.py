"""Baselines, sweeps, figures, trace inspection and the report."""

# A baseline's default. It stands here so that the command line can read it without NumPy.
TIME_LIMIT_S = 60.0
