"""The rounds of a verification, as the search's certification counts them."""

from mgcompile.verification.sample_sizes import LP_GROWTH, ROUNDS

__all__ = ["LP_GROWTH", "ROUNDS"]
