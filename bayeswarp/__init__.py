"""Intensity estimation, with uncertainty, for event trials that are warped in time.

Names load when they are first used, so that importing the package costs nothing.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
