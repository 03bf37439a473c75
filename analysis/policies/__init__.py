"""Central policies of the user's, as functions or as agents that learn."""
