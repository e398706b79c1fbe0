"""Studies: a grid of variants of one command, run on local processes or a cluster."""
