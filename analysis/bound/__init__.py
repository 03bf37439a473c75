"""A lower bound on the energy of a whole run under [queues]."""
