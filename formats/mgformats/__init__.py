"""Optimisation problems as arrays, and the files that solvers read and write."""

from mgformats.bilevel import write_aux
from mgformats.cbf import write_cbf
from mgformats.errors import FormatError
from mgformats.mps import write_mps
from mgformats.problem import Indicators, Problem, PsdBlocks, QuadraticTerms, Sense
from mgformats.solutions import SolutionFile, read_solution, write_start
from mgformats.stream import Written

__all__ = [
    "FormatError",
    "Indicators",
    "Problem",
    "PsdBlocks",
    "QuadraticTerms",
    "Sense",
    "SolutionFile",
    "Written",
    "read_solution",
    "write_aux",
    "write_cbf",
    "write_mps",
    "write_start",
]
