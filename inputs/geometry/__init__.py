"""Shapes and coordinate systems, whatever file they come from."""
