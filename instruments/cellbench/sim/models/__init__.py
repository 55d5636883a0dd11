"""Simulated instruments, written from what their manuals say and never from the drivers."""
