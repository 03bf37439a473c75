"""A network that changes from one period to the next."""
