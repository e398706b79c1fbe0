"""Models written for other solvers, and the way back from their solutions."""
