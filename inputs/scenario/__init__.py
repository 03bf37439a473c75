"""A scenario: its settings, and the network that they describe."""
