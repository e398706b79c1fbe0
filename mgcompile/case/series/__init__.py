"""Time series as meters and simulators save them. A case's own `profiles.csv` is not read here."""

from mgcompile.case.series.reader import Series, read_series

__all__ = ["Series", "read_series"]
