"""What the calibration measures on one sample from a population that looks like a survey."""

from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

import catformula as cf
from catformula.results.effect_sizes import adjusted_part
from tests.benchmarks import checks
from tests.benchmarks.checks import ALPHA, covers, replicate_method
from tests.benchmarks.populations import count_predictors, generator_of, random_population
from tests.replicate_weights import with_replicates


class SurveyLikeTrial:
    """One sample, with the tables that several checks share."""

    n_designs, n_tables = 48, 160
    n_reruns, n_fresh_tables = 2, 1000
    make_design = staticmethod(random_population)

    def __init__(self, design, generator):
        self.design, self.rows = design, design.draw(generator)
        self.row = cache(self.row)

    @cached_property
    def fit(self):
        return self.design.fit(self.rows)

    def row(self, name):
        """Give a term's row of the type 2 table."""
        others = [term for term in self.fit.terms if term != name]
        return self.fit.effect(name, given=others, effect_sizes=True)

    @cached_property
    def pairs(self):
        return self.fit.interactions()

    def covers(self, name, limits=None):
        lower, upper = limits or self.row(name)[["lower", "upper"]]
        return lower - 1e-12 <= self.design.truths[name] <= upper + 1e-12


class ReplicatedTrial(SurveyLikeTrial):
    """A sample whose clusters, or else cases, are hidden behind replicate weights."""

    n_designs, n_fresh_tables = 16, 600

    @staticmethod
    def make_design(seed):
        return random_population(3 * seed)  # These are the populations with weights.

    def __init__(self, design, generator):
        super().__init__(design, generator)
        method = replicate_method(design)
        self.fit = design.fit(
            *with_replicates(self.rows, method, cluster="psu", generator=generator)
        )


check = partial(checks.check, trial=SurveyLikeTrial)


def is_additive(population):
    return population.shape in ("none", "additive")


def has_no_effect(population):
    return population.shape == "none"


def cost_of_pairs(seed):
    """Test the pairs of fewer samples where there are many."""
    return 1 + count_predictors(generator_of(seed)) ** 2 // 25


@check("Many: the noise of 30 levels", both_ends=True)
def noise_test(trial):
    return trial.row("noise")["pvalue_robust"] < ALPHA


@check("Many: a correlated predictor with no effect", is_additive)
def correlated_test(trial):
    return trial.row(trial.design.names[-1])["pvalue_robust"] < ALPHA


@check("Many: all the terms together", has_no_effect)
def model_test(trial):
    return trial.fit.effect(trial.fit.terms)["pvalue_robust"] < ALPHA


@check("Many: `interactions`, any pair", is_additive, cost=cost_of_pairs)
def interactions(trial):
    return (trial.pairs["pvalue_robust"] < ALPHA).any()


@check("Many: `screen`, any column", has_no_effect, cost=2)
def screen(trial):
    design, rows = trial.design, trial.rows
    table = cf.screen("y ~ . - w - psu", rows, ordered=design.is_ordered, survey=design.survey)
    return (table["pvalue_robust"] < ALPHA).any()


@check("Many: the strongest term", covers=True)
def strongest_term(trial):
    return trial.covers(trial.design.truths[trial.design.names].idxmax())


@check("Many: the term with the most levels", covers=True)
def widest_term(trial):
    return trial.covers(trial.design.names[trial.design.codes.max(axis=0).argmax()])


@check("Many: the noise", covers=True)
def noise_interval(trial):
    return trial.covers("noise")


@check('Many: `tau_conf_int(part="model")`', covers=True)
def model_interval(trial):
    return trial.covers("Model", trial.fit.tau_conf_int(part="model"))


@check("Many: `tau_conf_int()`", covers=True)
def total_interval(trial):
    return trial.covers("Total", trial.fit.tau_conf_int())


@check("Many: the row `Interaction`", covers=True)
def interaction_interval(trial):
    """These are the limits in the table, whose tests of the cells would take most of the time."""
    return trial.covers(
        "Interaction", adjusted_part(trial.fit._analysis, "lack_of_fit").interval(ALPHA)
    )


@check(
    "Many: `interactions`, share of pairs",
    is_additive,
    covers=True,
    cost=cost_of_pairs,
    is_steady=True,
)
def pair_intervals(trial):
    return trial.pairs["lower"].to_numpy() == 0


@check("Many: `emmeans` at the sample's mix", is_additive, covers=True, cost=4)
def proportional_means(trial):
    """The last predictor has no effect, so each level's mean is the sample's true one."""
    design, rows = trial.design, trial.rows
    weights = rows["w"] if design.survey else None
    truth = np.average(design.profiles[rows.index], axis=0, weights=weights)
    table = trial.fit.emmeans(design.names[-1], weights="proportional")
    return covers(table, truth[table.index.get_level_values("y")])


@check("Many: adjusted importance of the noise", is_size=True, cost=8)
def noise_importance(trial):
    return trial.fit.importance(adjusted=True)["noise"]


@check("Many: error of `tau_model_adj`", is_size=True)
def model_error(trial):
    return trial.fit.tau_model_adj - trial.design.truths["Model"]


@check("Many: error of `tau_adj`", is_size=True)
def total_error(trial):
    return [] if np.isnan(trial.fit.tau_adj) else trial.fit.tau_adj - trial.design.truths["Total"]


for name in (
    "the noise of 30 levels",
    "a correlated predictor with no effect",
    "the strongest term",
    '`tau_conf_int(part="model")`',
    "`tau_conf_int()`",
    "`emmeans` at the sample's mix",
    "error of `tau_model_adj`",
    "error of `tau_adj`",
):
    label = f"Many, with replicates: {name}"
    same = checks.CHECKS[f"Many: {name}"]
    checks.CHECKS[label] = replace(same, name=label, trial=ReplicatedTrial, both_ends=False)
