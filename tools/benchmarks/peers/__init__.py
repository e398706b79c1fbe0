"""The primal form of the standard model, written in other modelling packages for comparison."""
