"""Simulate how often the tests reject a true null and the intervals cover the truth.

    python tests/benchmarks/calibration.py [TABLES]

It prints the tables in docs/calibration.md. test_calibration.py runs a short version.
"""

import sys
from dataclasses import dataclass
from itertools import product
from multiprocessing import Pool

import numpy as np
import pandas as pd

import catformula as cf

MOVE = cf.catanova("Move ~ Race + Gender + Location", cf.datasets.load("move"), freq="count")
MOVE_SIZES = MOVE.counts.sum(axis="columns").to_numpy()
UNEQUAL = [[0.9, 0.05, 0.03, 0.02], [0.2, 0.3, 0.3, 0.2]]
SKEWED = [0.7, 0.2, 0.05, 0.05]
RARE = [0.48, 0.48, 0.01, 0.01, 0.01, 0.01]


@dataclass(frozen=True)
class Null:
    """Cells a x b of the given sizes; a profile is shared, or given for each a or each cell."""

    name: str
    row: str
    sizes: object
    profiles: object

    def rejections(self, n_tables, seed=0):
        """Return how often pvalue and pvalue_robust fall below 5%."""
        generator, sizes = np.random.default_rng(seed), np.array(self.sizes, dtype=int)
        profiles = np.array(self.profiles)
        profiles = profiles[:, np.newaxis] if profiles.ndim == 2 else profiles
        cells = pd.DataFrame(product(*map(range, sizes.shape)), columns=["a", "b"])
        pvalues = []
        while len(pvalues) < n_tables:
            counts = generator.multinomial(sizes, profiles).reshape(sizes.size, -1)
            if np.count_nonzero(counts.any(axis=0)) > 1:
                pvalues.append(
                    refit(cells, counts).anova().loc[self.row, ["pvalue", "pvalue_robust"]]
                )
        return np.mean(np.array(pvalues) < 0.05, axis=0)


def refit(cells, counts):
    names = [f"y{level}" for level in range(counts.shape[1])]
    table = cells.assign(**dict(zip(names, counts.T, strict=True)))
    return cf.catanova(f"cbind({', '.join(names)}) ~ .", table)


def by_a(first, second):
    return [[first] * 3, [second] * 3]


ADDITIVE = np.array([[0.1, 0.3, 0.6], [0.45, 0.35, 0.2]])[:, None] + [
    [0, 0, 0],
    [0.2, -0.1, -0.1],
    [0.4, -0.25, -0.15],
]
UNEVEN = [[50, 200, 400], [300, 60, 40]]
NULLS = [
    Null("Total; cells as in move; equal margins", "Total", MOVE_SIZES.reshape(2, 4), [0.25] * 4),
    Null(
        "Total; cells as in move; margins .7 .2 .05 .05", "Total", MOVE_SIZES.reshape(2, 4), SKEWED
    ),
    Null(
        "Total; cells as in move; margins .48 .48 and four of .01",
        "Total",
        MOVE_SIZES.reshape(2, 4),
        RARE,
    ),
    Null("Total; 40 cells of 30; margins .7 .2 .05 .05", "Total", np.full((5, 8), 30), SKEWED),
    Null("Total; 6 cells of 30; ten equal margins", "Total", by_a(30, 30), [0.1] * 10),
    Null("b given a; cells of 50 200 400 / 300 60 40", "b", UNEVEN, UNEQUAL),
    Null("b given a; cells of 30", "b", by_a(30, 30), UNEQUAL),
    Null(
        "b given a; cells of 50 200 400 / 300 60 40; binary, .05 and .5",
        "b",
        UNEVEN,
        [[0.05, 0.95], [0.5, 0.5]],
    ),
    Null("Interaction; cells of 500 / 30", "Interaction", by_a(500, 30), UNEQUAL),
    Null("Interaction; cells of 30 / 500", "Interaction", by_a(30, 500), UNEQUAL),
    Null(
        "Interaction; cells of 30; a and b both have effects", "Interaction", by_a(30, 30), ADDITIVE
    ),
    Null(
        "Interaction; cells of 50 200 400 / 300 60 40; both have effects",
        "Interaction",
        UNEVEN,
        ADDITIVE,
    ),
    Null("Interaction; cells of 10", "Interaction", by_a(10, 10), UNEQUAL),
    Null("Interaction; cells of 5 / 100", "Interaction", by_a(5, 100), UNEQUAL),
    Null("Interaction; cells of 100 / 5", "Interaction", by_a(100, 5), UNEQUAL),
    Null("b given a; cells of 5", "b", by_a(5, 5), UNEQUAL),
    Null("Total; 40 cells of 3; margins .7 .2 .05 .05", "Total", np.full((5, 8), 3), SKEWED),
]
# A cell that expects about one case outside its commonest level is far from normal.
RARE_EVENT_NULLS = [
    Null("Total; 6 cells of 30; binary, .02", "Total", by_a(30, 30), [0.02, 0.98]),
    Null(
        "Total; 20 cells of 30 and 20 of 500; binary, .01",
        "Total",
        [[30] * 20, [500] * 20],
        [0.01, 0.99],
    ),
    Null(
        "Interaction; cells of 30 / 500; binary, .02 and .5",
        "Interaction",
        by_a(30, 500),
        [[0.02, 0.98], [0.5, 0.5]],
    ),
    Null(
        "Total; 20 cells of 2 and 20 of 200; binary, .05",
        "Total",
        [[2] * 20, [200] * 20],
        [0.05, 0.95],
    ),
]


def coverage(n_tables, seed=0):
    """Take the move table as the truth; return each cell's or the interval's coverage."""
    generator, cells = np.random.default_rng(seed), MOVE.counts.index.to_frame(index=False)
    overall = MOVE.counts.sum().to_numpy() / MOVE.nobs
    truths = {
        part: MOVE.mnsca(part).reconstruct().to_numpy() - overall
        for part in ("total", "model", "interaction")
    }
    hits = {}
    for _ in range(n_tables):
        # Ellipses are conditional on the cells' sizes; tau's interval is not.
        fit = refit(cells, generator.multinomial(MOVE_SIZES.astype(int), MOVE.observed.to_numpy()))
        for part, truth in truths.items():
            result = fit.mnsca(part)
            axes = (result.response_coords / result.singular_values).to_numpy()[:, :2]
            misses = (truth @ axes - result.cell_coords.to_numpy()[:, :2]) @ [1, 1j]
            shapes = result.ellipses()
            turned = misses * np.exp(-1j * np.radians(shapes["angle"].to_numpy()))
            radii = np.hypot(turned.real / shapes["semi_major"], turned.imag / shapes["semi_minor"])
            hits.setdefault(f"Ellipses, {part}", []).append(radii <= 1)
            hits.setdefault(f"Circles, {part}", []).append(
                np.abs(misses) <= result.circles()["radius"]
            )
        lower, upper = redraw_move(generator).tau_conf_int()
        hits.setdefault("`tau_conf_int`", []).append([lower <= MOVE.tau <= upper])
    return {name: np.mean(covered, axis=0) for name, covered in sorted(hits.items())}


def redraw_move(generator):
    counts = generator.multinomial(MOVE.nobs, MOVE.counts.to_numpy().ravel() / MOVE.nobs)
    return refit(MOVE.counts.index.to_frame(index=False), counts.reshape(MOVE.counts.shape))


def bootstrap_covers(seed):
    table, truth = (
        redraw_move(np.random.default_rng(seed)).bootstrap(n_resamples=399),
        MOVE.anova()["tau"],
    )
    return (table["lower"] <= truth) & (truth <= table["upper"])


def main(n_tables):
    with Pool() as pool:
        covered = pool.apply_async(coverage, [n_tables // 2])
        for nulls in (NULLS, RARE_EVENT_NULLS):
            print("| Null | `pvalue` | `pvalue_robust` |\n|---|---|---|")
            rates = pool.starmap(Null.rejections, [(null, n_tables) for null in nulls], 1)
            for null, (textbook, robust) in zip(nulls, rates, strict=True):
                print(f"| {null.name} | {textbook:.1%} | {robust:.1%} |")
            print(flush=True)
        print("| Region | Coverage |\n|---|---|")
        for name, rates in covered.get().items():
            spread = f" (cells: {rates.min():.1%} to {rates.max():.1%})" if len(rates) > 1 else ""
            print(f"| {name} | {rates.mean():.1%}{spread} |")
        for row, rate in (
            pd.DataFrame(pool.map(bootstrap_covers, range(n_tables // 12))).mean().items()
        ):
            print(f"| `bootstrap`, {row} | {rate:.1%} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 6000)
