"""A run on a Docker Swarm."""
