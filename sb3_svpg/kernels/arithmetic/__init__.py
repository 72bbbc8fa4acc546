"""Products, exponentials, random draws and Adam's step, on vector instructions."""
