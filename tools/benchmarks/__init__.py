"""Benchmarks. Run one as `python tools/benchmark.py NAME`."""
