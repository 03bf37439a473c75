"""Finding a method, and the user's code: packing it, running it, and telling its faults."""
