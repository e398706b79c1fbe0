"""What holds for every feasible plan, deduced without an LP: for the search and the tightened model."""
