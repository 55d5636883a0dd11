"""Fits a cell definition to recorded readings."""
