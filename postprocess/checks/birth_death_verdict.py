"""Whether the chains of a birth-death run converged, and whether `k_max` held them back."""

import numpy as np
import pandas as pd
import xarray as xr

from .diagnostics import FEWEST_DRAWS
from .verdict import FEWEST_EFFECTIVE, MOST_R_HAT, Verdict

# The posterior leans on the cap if this share of the draws has the most components allowed.
LEANING_SHARE = 0.05


def judge_run(posterior: xr.Dataset, table: pd.DataFrame) -> Verdict:
    """The verdict, given the table of PSRFs of the quantities that need no labels."""
    chains, draws = posterior["k"].shape
    failure = "The chains have not converged, so do not rely on the posterior of k."
    if draws < FEWEST_DRAWS:
        reason = f"{draws} draw(s) a chain are too few to tell. Raise draws= to 1000 or so."
        return Verdict(False, f"{failure} {reason}")
    r_hat, size = table["r_hat"].fillna(np.inf), table["ess_bulk"].fillna(0.0)
    figures = (
        f"The largest r_hat is {r_hat.max():.4g} ({r_hat.idxmax()}; the limit is {MOST_R_HAT}), "
        f"and the smallest effective sample size is {size.min():.0f} ({size.idxmin()}; at least "
        f"{FEWEST_EFFECTIVE} are needed)."
    )
    if r_hat.max() > MOST_R_HAT or size.min() < FEWEST_EFFECTIVE:
        modes = [np.bincount(chain).argmax() for chain in posterior["k"].values]
        apart = f"Their likeliest k are {', '.join(map(str, modes))}. " * (len(set(modes)) > 1)
        remedy = (
            f"Run longer, with thin={10 * posterior.attrs['thin']}, or try a simpler covariance."
            if posterior.attrs["split_merge"]
            else "Set split_merge=True: births from the prior seldom find a cluster."
        )
        return Verdict(False, f"{failure} {apart}{figures} {remedy}")
    if chains == 1:
        doubt = "One chain cannot show that the data allow another k; run chains=4 for that."
        return Verdict(True, f"The two halves of the one chain agree. {figures} {doubt}")
    starts = sorted(set(posterior.attrs["k_start"]))
    if len(starts) == 1:
        doubt = f"All started at k = {starts[0]}; a spread of k_start would be a harder test."
        return Verdict(True, f"The chains agree. {figures} {doubt}")
    return Verdict(True, f"The chains have converged. {figures}")


def leaning(posterior: xr.Dataset) -> tuple[str, ...]:
    """A message if the posterior leans on `k_max`."""
    k_max = posterior.attrs["k_max"]
    share = (posterior["n_components"].values == k_max).mean()
    message = (
        f"The posterior leans on the cap: {share:.0%} of the draws have k_max={k_max} components, "
        "and the data may hold more clusters. Raise k_max."
    )
    return (message,) if share >= LEANING_SHARE else ()
