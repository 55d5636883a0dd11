"""A profile as a tree: compiling, validating and describing it, its duration, and the position in it."""
