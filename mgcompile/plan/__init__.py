"""A plan: how it is read, what it makes of the network, and the results that describe it."""
