"""A plan as people judge it: one HTML page, its one-line diagram as SVG, its tables as CSV."""
