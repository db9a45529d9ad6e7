"""What is recorded of a run: rows, totals and histograms."""
