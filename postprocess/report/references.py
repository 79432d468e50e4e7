"""The literature that a methods paragraph may cite, by the form in which it does.

No fit cites two works of one author and year, so the letters that tell them apart are not printed.
"""

REFERENCES = {
    "Abril-Pla et al., 2023": "Abril-Pla, O., Andreani, V., Carroll, C., et al. (2023). PyMC: a "
    "modern, and comprehensive probabilistic programming framework in Python. PeerJ Computer "
    "Science, 9, e1516.",
    "Akaike, 1974": "Akaike, H. (1974). A new look at the statistical model identification. IEEE "
    "Transactions on Automatic Control, 19, 716–723.",
    "Biernacki et al., 2000": "Biernacki, C., Celeux, G. and Govaert, G. (2000). Assessing a "
    "mixture model for clustering with the integrated completed likelihood. IEEE Transactions on "
    "Pattern Analysis and Machine Intelligence, 22, 719–725.",
    "Bolck et al., 2004": "Bolck, A., Croon, M. and Hagenaars, J. (2004). Estimating latent "
    "structure models with categorical variables: one-step versus three-step estimators. Political "
    "Analysis, 12, 3–27.",
    "Box and Cox, 1964": "Box, G. E. P. and Cox, D. R. (1964). An analysis of transformations. "
    "Journal of the Royal Statistical Society B, 26, 211–252.",
    "Dempster et al., 1977": "Dempster, A. P., Laird, N. M. and Rubin, D. B. (1977). Maximum "
    "likelihood from incomplete data via the EM algorithm. Journal of the Royal Statistical "
    "Society B, 39, 1–38.",
    "Fraley and Raftery, 2002": "Fraley, C. and Raftery, A. E. (2002). Model-based clustering, "
    "discriminant analysis, and density estimation. Journal of the American Statistical "
    "Association, 97, 611–631.",
    "Franzén, 2008": "Franzén, J. (2008). Bayesian cluster analysis: some extensions to "
    "non-standard situations. Doctoral dissertation, Stockholm University.",
    "Hoffman and Gelman, 2014": "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: "
    "adaptively setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning "
    "Research, 15, 1593–1623.",
    "Jain and Neal, 2007": "Jain, S. and Neal, R. M. (2007). Splitting and merging components of a "
    "nonconjugate Dirichlet process mixture model. Bayesian Analysis, 2, 445–472.",
    "Peel and McLachlan, 2000": "Peel, D. and McLachlan, G. J. (2000). Robust mixture modelling "
    "using the t distribution. Statistics and Computing, 10, 339–348.",
    "Polson et al., 2013": "Polson, N. G., Scott, J. G. and Windle, J. (2013). Bayesian inference "
    "for logistic models using Pólya–Gamma latent variables. Journal of the American Statistical "
    "Association, 108, 1339–1349.",
    "Schwarz, 1978": "Schwarz, G. (1978). Estimating the dimension of a model. Annals of "
    "Statistics, 6, 461–464.",
    "Stephens, 2000a": "Stephens, M. (2000). Bayesian analysis of mixture models with an unknown "
    "number of components: an alternative to reversible jump methods. Annals of Statistics, 28, "
    "40–74.",
    "Stephens, 2000b": "Stephens, M. (2000). Dealing with label switching in mixture models. "
    "Journal of the Royal Statistical Society B, 62, 795–809.",
    "Tait and McNicholas, 2019": "Tait, P. A. and McNicholas, P. D. (2019). Clustering higher "
    "order data: finite mixtures of multidimensional arrays. arXiv:1907.08566.",
    "Vehtari et al., 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, "
    "P.-C. (2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis, 16, 667–718.",
    "Vermunt, 2010": "Vermunt, J. K. (2010). Latent class modeling with covariates: two improved "
    "three-step approaches. Political Analysis, 18, 450–469.",
    "Viroli, 2011a": "Viroli, C. (2011). Model based clustering for three-way data structures. "
    "Bayesian Analysis, 6, 573–602.",
    "Viroli, 2011b": "Viroli, C. (2011). Finite mixtures of matrix normal distributions for "
    "classifying three-way data. Statistics and Computing, 21, 511–522.",
    "Yeo and Johnson, 2000": "Yeo, I.-K. and Johnson, R. A. (2000). A new family of power "
    "transformations to improve normality or symmetry. Biometrika, 87, 954–959.",
}


class Bibliography:
    """Remembers what was cited."""

    def __init__(self) -> None:
        self._cited: dict[str, str] = {}

    def cite(self, *works: str) -> str:
        self._cited |= {work: REFERENCES[work] for work in works}
        return f"({'; '.join(work.rstrip('ab') for work in works)})"

    @property
    def entries(self) -> list[str]:
        return sorted(self._cited.values())
