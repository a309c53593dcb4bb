"""What the calibration measures on one sample from a population that looks like a survey."""

from functools import cached_property, partial

import numpy as np

import catformula as cf
from tests.benchmarks import checks
from tests.benchmarks.checks import ALPHA, covers
from tests.benchmarks.populations import random_population


class SurveyLikeTrial:
    """One sample, with the tables that several checks share."""

    n_designs, n_tables = 48, 200
    make_design = staticmethod(random_population)

    def __init__(self, design, generator):
        self.design, self.rows = design, design.draw(generator)

    @cached_property
    def fit(self):
        return self.design.fit(self.rows)

    @cached_property
    def table(self):
        return self.fit.anova(2, effect_sizes=True)

    @cached_property
    def pairs(self):
        return self.fit.interactions()

    def covers(self, rows):
        return covers(self.table.loc[rows], self.design.truths[rows].to_numpy())


check = partial(checks.check, trial=SurveyLikeTrial)


def is_additive(population):
    return population.shape in ("none", "additive")


def has_no_effect(population):
    return population.shape == "none"


def cost_of_pairs(population):
    """Test the pairs of fewer samples where there are many."""
    return 1 + len(population.names) ** 2 // 20


@check("Many: the noise of 30 levels", both_ends=True)
def noise_test(trial):
    return trial.table.loc["noise", "pvalue_robust"] < ALPHA


@check("Many: a correlated predictor with no effect", is_additive, both_ends=True)
def correlated_test(trial):
    return trial.table.loc[trial.design.names[-1], "pvalue_robust"] < ALPHA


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
    return trial.covers([trial.design.truths[trial.design.names].idxmax()])


@check("Many: the term with the most levels", covers=True)
def widest_term(trial):
    return trial.covers([trial.design.names[trial.design.codes.max(axis=0).argmax()]])


check("Many: every term", covers=True)(lambda trial: trial.covers(trial.design.names))
check("Many: the noise", covers=True)(lambda trial: trial.covers(["noise"]))
check("Many: `Interaction`", covers=True)(lambda trial: trial.covers(["Interaction"]))
check("Many: `tau_conf_int`", covers=True)(lambda trial: trial.covers(["Total"]))


@check('Many: `tau_conf_int(part="model")`', covers=True)
def model_interval(trial):
    lower, upper = trial.fit.tau_conf_int(part="model")
    return covers({"lower": lower, "upper": upper}, trial.design.truths["Model"])


@check("Many: `interactions`, each pair", is_additive, covers=True, cost=cost_of_pairs)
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


for adjusted in (False, True):

    @check(f"Many: `importance(adjusted={adjusted})` of the noise", is_size=True, cost=10)
    def noise_importance(trial, adjusted=adjusted):
        return trial.fit.importance(adjusted=adjusted)["noise"]


@check("Many: error of `tau_model_adj`", is_size=True)
def model_error(trial):
    return trial.fit.tau_model_adj - trial.design.truths["Model"]


@check("Many: error of `tau_adj`", is_size=True)
def total_error(trial):
    return [] if np.isnan(trial.fit.tau_adj) else trial.fit.tau_adj - trial.design.truths["Total"]
