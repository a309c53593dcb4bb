"""Made-up answers to a questionnaire: correlated factors of 3 to 7 levels, and a response."""

import numpy as np
import pandas as pd
from scipy import special


def questionnaire(n, n_predictors, n_levels=5, seed=0):
    """Give the rows, with factors x0, x1, ..., a response r and weights w; and the factors' sum."""
    generator = np.random.default_rng(seed)
    common, signal, columns = generator.normal(size=n), np.zeros(n), {}
    for position in range(n_predictors):
        latent = 0.6 * common + 0.8 * generator.normal(size=n)
        columns[f"x{position}"] = _in_bands(latent, 3 + position % 5, generator)
        signal += latent * 0.5 / (1 + position)
    side = " + ".join(columns)
    signal += generator.normal(size=n)
    columns["r"] = _in_bands(signal / signal.std(), n_levels, generator)
    return pd.DataFrame(columns).assign(w=generator.lognormal(sigma=0.5, size=n)), side


def _in_bands(normal, n_levels, generator):
    edges = special.ndtri(np.cumsum(generator.dirichlet([8] * n_levels))[:-1])
    labels = [f"v{level}" for level in range(n_levels)]
    return pd.Categorical.from_codes(np.searchsorted(edges, normal), labels)
