"""A simulated bench: cells, one circuit, and SCPI instruments that are reached through pyvisa."""
