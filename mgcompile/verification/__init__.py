"""A plan under the full distribution of outages and load errors."""
