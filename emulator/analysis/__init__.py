"""What the results mean: the summary, expectations, the judge, cranking and the optimum."""
