"""MATPOWER case files, and as much of MATLAB as they use."""
