"""What runs an agent: its stages, checkpoints, peers and network."""
