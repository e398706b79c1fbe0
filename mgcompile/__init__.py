"""Split a distribution network into autonomous microgrids."""

from mgcompile._version import __version__

__all__ = ["__version__"]
