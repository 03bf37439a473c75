"""When things happened in a run, by one clock, and what made it slow."""
