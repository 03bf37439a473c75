"""Docker Compose: the file, the service that stands in for the launcher, and the containers."""
