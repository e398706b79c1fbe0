"""Optimisation problems as arrays, and the files that solvers read and write."""

from mgformats.problem import Indicators, Problem, PsdBlocks, QuadraticTerms, Sense

__all__ = ["Indicators", "Problem", "PsdBlocks", "QuadraticTerms", "Sense"]
