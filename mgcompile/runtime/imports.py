"""A quicker start for the command line."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

# numpy loads these on first use, but importing scipy touches each, which takes a third of the start-up.
_SELDOM_USED = ("f2py", "testing", "ma", "polynomial", "ctypeslib", "char", "rec")


class _Deferred(ModuleType):
    """Stands for a module until something in it is used. The import then puts the module in its place."""

    def __getattr__(self, name: str) -> object:
        return getattr(import_module(self.__name__), name)


def defer_numpy_subpackages() -> None:
    """Call before scipy is imported, and after `limit_library_threads`."""
    import numpy

    for name in _SELDOM_USED:
        vars(numpy).setdefault(name, _Deferred(f"numpy.{name}"))
