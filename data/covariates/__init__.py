"""Variables from outside the clustered data: predictors of the clusters, and outcomes."""
