"""Prices, bounds, moves and settlements. Nothing here knows which party computes it."""
