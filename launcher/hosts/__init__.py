"""A run on other hosts."""
