"""EM where covariates or waves tie the labels together."""
