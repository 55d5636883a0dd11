"""The error of a bench that fails, under the name that cellcycler's users catch."""

from cellbench.errors import InstrumentError

__all__ = ["InstrumentError"]
