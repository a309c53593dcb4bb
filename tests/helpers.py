"""What several test files share: comparing with printed figures, and making data."""

from contextlib import contextmanager
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from catformula.inference.sampling import spread
from catformula.linear import blocks, coefficients
from catformula.linear.solvers import basis, factorization, sparse_solver, triangle, wls

# For tests whose designs have small levels on purpose, or by chance.
SMALL_LEVELS = pytest.mark.filterwarnings("ignore:These levels have fewer than")

# Each entry makes a small design take one of the code paths that large designs take.
_SPARSE = [(wls, "_MOST_COLUMNS", 0), (sparse_solver, "_FEW_ENTRIES", 0)]
SOLVER_PATHS = {
    "WLS": [],
    "QR": [(wls, "_MOST_COLUMNS", 0)],
    "products": [
        *_SPARSE,
        (basis, "_SPARSE_COST", -(10**6)),
        (triangle, "_FEW_COLUMNS", 0),
        (spread, "_MOST_PRODUCTS", 0),
    ],
    "absorbed": [*_SPARSE, (factorization, "_MOST_EXPANDED", 2)],
    "in batches": [
        *_SPARSE,
        *((module, "MOST_HELD", 500) for module in (basis, sparse_solver)),
        *((basis, name, 16) for name in ("_CHUNK_ENTRIES", "_FEWEST_CHUNK_CELLS")),
        (blocks, "_FEWEST_SPARSE_ENTRIES", 0),
        (coefficients, "_MOST_ENTRIES_REFINED", 0),
    ],
}


@contextmanager
def on_solver_path(name):
    with pytest.MonkeyPatch.context() as patch:
        for setting in SOLVER_PATHS[name]:
            patch.setattr(*setting)
        yield


def printed(text):
    """Match any number that rounds to the printed one."""
    exponent = Decimal(text).as_tuple().exponent
    return pytest.approx(float(text), rel=0, abs=0.5000001 * 10.0**exponent)


def all_printed(text):
    return [printed(number) for number in text.split()]


def prose(summary):
    """Undo the line wrapping of a printed result."""
    return " ".join(str(summary).split())


def expand(table, count="count"):
    rows = table.loc[table.index.repeat(table[count])]
    return rows.drop(columns=count).reset_index(drop=True)


def random_rows(seed, n=200, levels=(3, 2, 4), responses=3):
    """Unbalanced factors a, b, ...; a covariate x; responses y and r; counts n; weights w."""
    generator = np.random.default_rng(seed)
    rows = {
        name: generator.choice([f"{name}{i}" for i in range(k)], n, p=generator.dirichlet([4] * k))
        for name, k in zip("abcdef", levels, strict=False)
    }
    shift = np.unique(rows["a"], return_inverse=True)[1]
    return pd.DataFrame(rows).assign(
        x=generator.normal(size=n).round(2),
        y=shift + generator.normal(size=n),
        r=[
            f"r{i}"
            for i in (
                shift * generator.integers(2, size=n)
                + generator.integers(2, size=n)
                + (generator.random(n) < 0.3) * generator.integers(responses, size=n)
            )
            % responses
        ],
        n=generator.integers(1, 5, n),
        w=generator.uniform(0.5, 2, n),
    )


def projector(matrix):
    """The hat matrix of a design, formed outright as an independent check."""
    matrix = np.asarray(matrix, dtype=float)
    return matrix @ np.linalg.pinv(matrix, rcond=1e-10)
