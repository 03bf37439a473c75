"""An agent as an operating-system process."""
