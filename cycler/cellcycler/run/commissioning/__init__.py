"""Makes a bench ready for tests: finds its instruments, checks its wiring, and calibrates its current."""
