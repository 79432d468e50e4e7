"""Whether the chains of a birth-death run converged, and whether `k_max` held them back."""

import numpy as np
import pandas as pd
import xarray as xr

from .diagnostics import FEWEST_DRAWS
from .verdict import ENDED, Mixing, Searches, Verdict, failed, longer_run, passed, too_few_draws

# The posterior leans on the cap if this share of the draws has the most components allowed.
LEANING_SHARE = 0.05
# With an r_hat above this, the chains hardly overlap.
R_HAT_APART = 1.5


def judge_run(posterior: xr.Dataset, table: pd.DataFrame, searches: Searches | None) -> Verdict:
    """The verdict, given the table of PSRFs of the quantities that need no labels."""
    (chains, draws), settings = posterior["k"].shape, posterior.attrs
    subject = "the posterior of k"
    if draws < FEWEST_DRAWS:
        return too_few_draws(subject, draws)
    mixing = Mixing.of(table)
    if not mixing.passes:
        modes = [np.bincount(chain).argmax() for chain in posterior["k"].values]
        reason = mixing.fault
        if len(set(modes)) > 1:
            reason += f", and their likeliest k are {', '.join(map(str, modes))}"
        step = longer_run(mixing, settings, chains, draws)
        if not settings["split_merge"]:
            step = "Set split_merge=True: births from the prior seldom find a cluster"
        elif settings.get(ENDED) == "no progress":
            step = "A longer run did not bring them together, so try a simpler covariance"
        return failed(subject, reason, step, searches)._replace(
            shortfall=mixing.shortfall, effective=mixing.effective, apart=mixing.r_hat > R_HAT_APART
        )
    if chains == 1:
        doubt = "One chain cannot show that the data allow another k; run chains=4 for that."
        return passed("The two halves of the one chain agree.", doubt, searches)
    starts = sorted(set(settings["k_start"]))
    if len(starts) == 1:
        doubt = f"All started at k = {starts[0]}; a spread of k_start would be a harder test."
        return passed("The chains agree.", doubt, searches)
    return passed("The chains have converged.", "", searches)


def leaning(posterior: xr.Dataset) -> tuple[str, ...]:
    """A message if the posterior leans on `k_max`."""
    k_max = posterior.attrs["k_max"]
    share = (posterior["n_components"].values == k_max).mean()
    message = (
        f"The posterior leans on the cap: {share:.0%} of the draws have k_max={k_max} components, "
        "and the data may hold more clusters. Raise k_max."
    )
    return (message,) if share >= LEANING_SHARE else ()
