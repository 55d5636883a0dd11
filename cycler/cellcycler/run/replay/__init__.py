"""A recorded test, run again."""
