"""The problem of one period: its settings, parameters, cost terms and formulas."""
