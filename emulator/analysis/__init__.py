"""What the results mean: summaries, fits, verdicts and reports."""
