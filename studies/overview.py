"""Make the README's picture: python -m studies.overview"""

import numpy as np

import kronmix as km
from studies.pages import DOCS


def main():
    data = np.log(km.datasets.us_crime())
    model = km.models.matrix_mixture(data, k=3, covariance=("AR1", "VVV"))
    fit = km.sample(model, random_seed=1)
    print(fit)
    if not fit.converged:
        raise SystemExit("The picture is left as it was.")
    figure = fit.plot.means()
    figure.supylabel("log rate per 100,000 people", fontsize="medium")
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / "overview.png", dpi=100)


if __name__ == "__main__":
    main()
