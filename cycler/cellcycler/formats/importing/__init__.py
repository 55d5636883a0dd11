"""Other cyclers' logs as sessions, and users' tables as frames."""

import lazy_loader

# A process that only decodes a binary file then starts without numpy and Arrow.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
