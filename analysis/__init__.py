"""Baselines, sweeps, figures, trace inspection and the report."""
