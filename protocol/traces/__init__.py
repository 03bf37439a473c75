"""What an agent records of its own traffic."""
