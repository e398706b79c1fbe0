"""The methods `primal` and `dual`: the model as a sequence of MILPs on a backend."""
