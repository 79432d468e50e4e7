"""How well the units are classified, in the terms that journals ask for."""

import numpy as np
import pandas as pd

from ...data.labels import relative_entropy


def quality_table(probabilities: np.ndarray, clusters: np.ndarray) -> pd.DataFrame:
    """From memberships (unit, cluster), with a row for the units assigned to each cluster."""
    assigned = probabilities.argmax(axis=1) == np.arange(len(clusters))[:, None]
    units = assigned.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        classification = assigned @ probabilities / units[:, None]
        sure, share = classification.diagonal(), probabilities.sum(axis=0) / len(probabilities)
        # Nagin (2005), Group-Based Modeling of Development, section 5.5.
        odds = sure / (1 - sure).clip(0) * (1 - share) / share
    columns = {"units": units, "share": share, "mean_probability": sure, "odds": odds}
    columns["entropy"] = np.full(len(clusters), relative_entropy(probabilities))
    names = [f"p_{'deviant' if cluster < 0 else cluster}" for cluster in clusters]
    columns |= dict(zip(names, classification.T, strict=True))
    return pd.DataFrame(columns, pd.Index(clusters, name="cluster"))
