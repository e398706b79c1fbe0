"""`verify --ac`: a search for dispatches that keep every limit under an AC power flow."""

from mgcompile.verification.ac.check import check_ac, check_island, combine

__all__ = ["check_ac", "check_island", "combine"]
