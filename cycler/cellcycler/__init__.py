"""A battery cycler for up to 20 cells in series.

The public API is what `__init__.pyi` lists and docs/api.md describes. Each name is imported when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
