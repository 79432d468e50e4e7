"""The stepwise search over models, by quick EM fits."""
