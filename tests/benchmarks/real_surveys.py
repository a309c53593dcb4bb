"""Designs that are drawn from real surveys, which serve as the populations.

The surveys come with statsmodels. A sample is drawn from one with replacement, so least squares on
the survey itself gives every true value.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
import pandas as pd
import statsmodels.api as sm

import catformula as cf
from tests.benchmarks.designs import Design, log_uniform, tau_of
from tests.replicate_weights import METHODS, with_replicates

# Each survey's possible responses, and the breaks that band its columns of many values.
SURVEYS = {
    "anes96": (
        ["vote", "PID", "selfLR", "ClinLR", "DoleLR", "TVnews"],
        {"age": range(25, 85, 5), "popul": [1, 10, 50, 200, 1000]},
    ),
    "fair": (["rate_marriage", "religious", "affairs", "occupation"], {"affairs": [0.01]}),
    "randhie": (
        ["mdvis", "health", "physlm"],
        {
            "mdvis": [1, 2, 4, 8, 16],
            "physlm": [0.5],
            "disea": range(4, 40, 4),
            "lpi": [1, 5, 6, 6.5],
            "fmde": [1, 6, 7],
        },
    ),
}
SAMPLINGS = ("Independent", "Weights", "Clusters", "Replicates")


@cache
def people_of(name):
    """Give a survey's columns as codes from 0."""
    rows = getattr(sm.datasets, name).load_pandas().data.drop(columns="logpopul", errors="ignore")
    if name == "randhie":
        rows["health"] = rows.pop("hlthg") + 2 * rows.pop("hlthf") + 3 * rows.pop("hlthp")
    for column, breaks in SURVEYS[name][1].items():
        rows[column] = np.digitize(rows[column], list(breaks))
    return rows.apply(lambda column: np.unique(column, return_inverse=True)[1])


def pick_columns(generator, n_predictors):
    """Choose a survey, its response and some predictors."""
    name = list(SURVEYS)[generator.integers(len(SURVEYS))]
    response = str(generator.choice(SURVEYS[name][0]))
    others = generator.permutation(people_of(name).columns.drop(response))
    return name, response, list(others[:n_predictors])


def shares_by(groups, values):
    """Give the shares of the values' levels in each group."""
    return pd.crosstab(groups, values, normalize="index").to_numpy()


def real_table(seed):
    """Make a table of one or two real predictors, with the sizes of one sample.

    The true profiles are the survey's overall ones, those by the first predictor, or the mean of
    those by each, so they are additive.
    """
    generator = np.random.default_rng([2031, seed])
    name, response, predictors = pick_columns(generator, 2)
    people = people_of(name)
    y, a, b = (people[column] for column in (response, *predictors))
    b = b * int(generator.random() < 0.7)
    grid = pd.MultiIndex.from_product([range(a.max() + 1), range(b.max() + 1)], names=["a", "b"])
    shares = pd.DataFrame({"a": a, "b": b}).value_counts(normalize=True).reindex(grid, fill_value=0)
    sizes = 1 + generator.multinomial(round(log_uniform(generator, 30, 3000)), shares)
    cells, effects = grid.to_frame(index=False), ["", "a", "ab"][seed % 3]
    by_effect = [shares_by({"a": a, "b": b}[x], y)[cells[x]] for x in effects]
    profiles = np.mean(by_effect or [shares_by(0 * y, y)[0 * cells["a"]]], axis=0)
    return Design(seed, cells, sizes, profiles, effects)


@dataclass(frozen=True)
class RealPopulation:
    """A survey's people, and how they are sampled.

    A sample has the real response `y` and predictors `x0`, `x1` and so on. Three more columns are
    redrawn, each with an exact null: `idle` adds nothing to the predictors of `y`; `additive` is a
    response whose predictors do not interact; and `unrelated` is one that they do not predict.
    """

    seed: int
    survey_name: str
    response: str
    predictors: list
    redrawn: str
    n_cases: int
    is_ordered: bool
    sampling: str
    spread_of_weights: float
    n_clusters: int
    copying: float

    @property
    def names(self):
        return [f"x{position}" for position in range(len(self.predictors))]

    @property
    def method(self):
        return METHODS[self.seed // len(SAMPLINGS) % len(METHODS)]

    @cached_property
    def people(self):
        """The people, in an order that makes a stretch of them alike in x0 and in the response."""
        columns = [self.response, self.redrawn, *self.predictors]
        people = people_of(self.survey_name)[columns].set_axis(["y", "idle", *self.names], axis=1)
        generator = np.random.default_rng([2033, self.seed])
        scores = (people - people.mean()) / people.std()
        luck = generator.normal(size=(2, len(people)))
        # As in real surveys, the chance of being sampled depends on the answers.
        logs = self.spread_of_weights * (luck[0] + scores["x0"] / 2 + scores["y"] / 4)
        order = np.argsort(scores["x0"] + scores["y"] / 2 + luck[1])
        return people.assign(w=np.exp(logs)).iloc[order].reset_index(drop=True)

    @cached_property
    def _conditionals(self):
        people = self.people
        return {
            column: [shares_by(people[name], people[column]) for name in self.names]
            for column in ("y", "idle")
        }

    def _mixed(self, column, rows):
        """Average a column's shares by each predictor, which makes them additive."""
        pairs = zip(self._conditionals[column], self.names, strict=True)
        return np.mean([shares[rows[name]] for shares, name in pairs], axis=0)

    def draw(self, generator):
        """Draw a sample, and give it with its design."""
        n, people = self.n_cases, self.people
        psu = generator.integers(self.n_clusters, size=n) if self.n_clusters else np.arange(n)

        def luck():
            is_copied = generator.random(n) < self.copying
            return np.where(is_copied, generator.random(n)[psu], generator.random(n))

        def redraw(profiles):
            return (luck()[:, np.newaxis] > profiles.cumsum(axis=1)[:, :-1]).sum(axis=1)

        chances = np.cumsum(1 / people["w"].to_numpy())
        places = (luck() + generator.random(n) / 10) % 1
        rows = people.iloc[np.searchsorted(chances, places * chances[-1])].reset_index(drop=True)
        overall = np.bincount(people["y"])[np.newaxis] / len(people)
        rows = rows.assign(
            idle=redraw(self._mixed("idle", rows)),
            additive=redraw(self._mixed("y", rows)),
            unrelated=redraw(overall),
        )
        rows = rows.astype(dict.fromkeys(["idle", *self.names], "category")).assign(psu=psu)
        if self.sampling == "Replicates":
            return with_replicates(rows, self.method, cluster="psu", generator=generator)
        cluster = "psu" if self.n_clusters else None
        is_plain = self.sampling == "Independent"
        return rows, None if is_plain else cf.Survey(weights="w", cluster=cluster)

    @cached_property
    def _effects(self):
        """The intercept, and each predictor's effects by level."""
        names, response = self.names, self._indicators
        dummies = [pd.get_dummies(self.people[name]).to_numpy(float) for name in names]
        design = np.hstack([np.ones((len(response), 1)), *dummies])
        solution = np.linalg.lstsq(design.T @ design, design.T @ response, rcond=1e-11)[0]
        effects = np.split(solution, np.cumsum([1, *(x.shape[1] for x in dummies)])[:-1])
        return dict(zip(["1", *names], effects, strict=True))

    @cached_property
    def _indicators(self):
        return pd.get_dummies(self.people["y"]).to_numpy(float)

    def true_means(self, rows):
        """Give the shares by x0, averaged equally over the other levels that a sample has."""
        effects = self._effects
        others = [effects[name][rows[name].cat.categories].mean(axis=0) for name in self.names[1:]]
        return effects["1"] + effects["x0"] + sum(others)

    @cached_property
    def truths(self):
        """The true tau of each row of the type 2 table, and of the model."""
        coded = self._indicators.cumsum(axis=1) if self.is_ordered else self._indicators
        centred = coded - coded.mean(axis=0)

        # The idle column stands in for part of a term that is left out. Each person has a chance
        # of each of its levels, so its cross-products are expected ones.
        idle = self._mixed("idle", self.people)

        def tau_without(left_out):
            kept = [pd.get_dummies(self.people[name]) for name in self.names if name != left_out]
            design = np.hstack([idle, *kept], dtype=float)
            products, totals = design.T @ design, design.T @ centred
            products[: idle.shape[1], : idle.shape[1]] = np.diag(idle.sum(axis=0))
            solution = np.linalg.lstsq(products, totals, rcond=1e-11)[0]
            return np.sum(solution * totals) / np.sum(centred**2)

        model, total = tau_without(None), tau_of(self._cell_counts, self.is_ordered)
        terms = {name: model - tau_without(name) for name in self.names}
        truths = {**terms, "idle": 0, "Interaction": total - model, "Total": total, "Model": model}
        return pd.Series(truths).round(10).clip(lower=0)

    @cached_property
    def _cell_counts(self):
        return self.people.groupby([*self.names, "y"]).size().unstack(fill_value=0).to_numpy()

    @property
    def has_full_cells(self):
        """Whether the survey has ten people to a cell. If not, its own total is largely chance."""
        return len(self.people) >= 10 * len(self._cell_counts)

    def __str__(self):
        clusters = f" in {self.n_clusters} clusters" if self.n_clusters else ""
        method = f", {self.method}" if self.sampling == "Replicates" else ""
        return (
            f"{self.survey_name}'s `{self.response}` by {len(self.names) + 1} predictors, "
            f"{self.n_cases:,} cases{clusters}{method}"
        )


@lru_cache(1)
def real_population(seed):
    generator = np.random.default_rng([2032, seed])
    name, response, (redrawn, *predictors) = pick_columns(
        generator, round(log_uniform(generator, 1.6, 7.4))
    )
    sampling = SAMPLINGS[seed % len(SAMPLINGS)]
    n_cases = round(log_uniform(generator, 100 if sampling == "Independent" else 250, 3000))
    is_clustered = sampling == "Clusters" or (sampling == "Replicates" and generator.random() < 0.7)
    return RealPopulation(
        seed,
        name,
        response,
        predictors,
        redrawn,
        n_cases,
        is_ordered=bool(generator.random() < 0.4),
        sampling=sampling,
        spread_of_weights=0 if sampling == "Independent" else generator.uniform(0.2, 0.6),
        n_clusters=round(log_uniform(generator, 20, n_cases / 5)) if is_clustered else 0,
        copying=generator.uniform(0.2, 0.8) if is_clustered else 0,
    )
