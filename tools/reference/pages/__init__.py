"""Each module here writes the page of its name, with a function `page` that returns its text."""
