"""The four roles, their methods, and the loops that run them on a network."""
