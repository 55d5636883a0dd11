"""A test on the simulated bench."""
