"""Reading what the agents recorded. Everything here streams, whatever the size of a trace."""
