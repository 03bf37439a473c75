"""`greenmec watch`: a page that follows a run, at little cost to that run."""
