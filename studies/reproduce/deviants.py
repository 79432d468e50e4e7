"""The simulations of Franzén's Papers I and II: clusters and a deviant group."""

import numpy as np

from studies import franzen
from studies.designs import matching
from studies.pages import table
from studies.reproduce.common import count, listed, sample

# The design, the paper's estimate of the deviant share, and its percentages of correct labels.
# Paper I counts those over the draws, and Paper II by each unit's likeliest cluster.
EXAMPLES = {
    "I, example 1": (franzen.paper_one_first, "0.14", "98, 95, 70", False),
    "I, example 2": (franzen.paper_one_second, "0.09", "73, 78, 77, 47", False),
    "II": (franzen.paper_two, "0.044", "95, 92, 97, 55", True),
}


def correct_by_group(fit, labels, likeliest):
    """For each true group, the deviant one last, the share of its units that got its label."""
    membership, truth = fit.membership.values, labels % (labels.max() + 2)
    chosen = membership.argmax(axis=1)
    own = matching(chosen, truth)[truth]
    correct = chosen == own if likeliest else membership[np.arange(len(own)), own]
    return np.bincount(truth, correct) / np.bincount(truth)


def simulations(seeds=10, thin="auto"):
    rows = []
    for name, (draw, their_share, their_labels, likeliest) in EXAMPLES.items():
        shares, covered, correct, converged = [], [], [], []
        for seed in range(seeds):
            design = draw(seed)
            fit = sample(design.model, seed, thin=thin)
            draws = franzen.deviant_share_draws(fit)
            low, high = np.quantile(draws, [0.025, 0.975])
            shares.append(draws.mean())
            covered.append(low <= design.share <= high)
            correct.append(100 * correct_by_group(fit, design.labels, likeliest))
            converged.append(fit.converged)
        rows.append(
            (
                name,
                f"{design.share:.3f}",
                f"{np.mean(shares):.3f} ({their_share})",
                count(covered),
                f"{listed(np.mean(correct, axis=0), '.0f')} ({their_labels})",
                count(converged),
            )
        )
    header = ("paper", "true share", "mean estimate", "in the 95% interval", "% correct by group")
    return table((*header, "converged"), rows)
