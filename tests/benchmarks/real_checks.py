"""What the calibration measures on one sample from a real survey."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

import catformula as cf
from tests.benchmarks import checks
from tests.benchmarks.checks import ALPHA, CHECKS, Trial, covers
from tests.benchmarks.real_surveys import SAMPLINGS, real_population, real_table


class RealTableTrial(Trial):
    """One table whose sizes and true proportions come from a real survey."""

    n_designs, n_tables = 30, 120
    n_reruns, n_fresh_tables = 2, 400
    make_design = staticmethod(real_table)


for same in [x for x in CHECKS.values() if x.trial is Trial]:
    if not same.name.startswith(("Survey", "Replicates")):
        name = f"Tables: {same.name}"
        CHECKS[name] = replace(same, name=name, trial=RealTableTrial)


class RealTrial:
    """One sample of a real survey's people, with the fits that several checks share."""

    n_designs, n_tables = 48, 160
    n_reruns, n_fresh_tables = 2, 400
    make_design = staticmethod(real_population)

    def __init__(self, design, generator):
        self.design, (self.rows, self.survey) = design, design.draw(generator)
        self.fit, self.row = cache(self.fit), cache(self.row)

    def fit(self, response="y", function=cf.catanova):
        side = " + ".join([*self.design.names, "idle"])
        options = {"ordered": self.design.is_ordered} if function is cf.catanova else {}
        return function(f"{response} ~ {side}", self.rows, survey=self.survey, **options)

    def row(self, name):
        """Give a term's row of the type 2 table."""
        others = [term for term in self.fit().terms if term != name]
        return self.fit().effect(name, given=others, effect_sizes=True)

    def covers(self, name, limits=None):
        lower, upper = limits or self.row(name)[["lower", "upper"]]
        return lower - 1e-12 <= self.design.truths[name] <= upper + 1e-12

    @cached_property
    def true_means(self):
        return self.design.true_means(self.rows)


def check(name, applies=lambda design: True, samplings=SAMPLINGS, **options):
    """Register a check once for each way of sampling."""

    def register(measure):
        for sampling in samplings:
            checks.check(
                f"Real, {sampling}: {name}",
                lambda design, own=sampling: design.sampling == own and applies(design),
                trial=RealTrial,
                **options,
            )(measure)

    return register


def has_full_cells(design):
    return design.has_full_cells


@check("`pvalue` of an idle term", samplings=SAMPLINGS[:1])
def textbook_test(trial):
    return trial.row("idle")["pvalue"] < ALPHA


@check("`pvalue_robust` of an idle term")
def idle_test(trial):
    return trial.row("idle")["pvalue_robust"] < ALPHA


@check("the row `Interaction`, tested", has_full_cells, cost=2)
def remainder_test(trial):
    fit = trial.fit("additive")
    return fit.effect(":".join(fit.terms), given=fit.terms)["pvalue_robust"] < ALPHA


@check("`interactions`, any pair", lambda design: len(design.names) <= 3, cost=2)
def interactions(trial):
    return (trial.fit("additive").interactions()["pvalue_robust"] < ALPHA).any()


@check("`screen`, any column", cost=2)
def screen(trial):
    formula, is_ordered = f"unrelated ~ {' + '.join(trial.fit().terms)}", trial.design.is_ordered
    table = cf.screen(formula, trial.rows, ordered=is_ordered, survey=trial.survey)
    return (table["pvalue_robust"] < ALPHA).any()


@check("`aov`'s test of an idle term", samplings=SAMPLINGS[1:], cost=2)
def numeric_test(trial):
    return trial.fit("y", cf.aov).effect("idle", given=trial.design.names)["pvalue"] < ALPHA


@check("the strongest term", covers=True)
def strongest_term(trial):
    return trial.covers(trial.design.truths[trial.design.names].idxmax())


@check("the weakest real term", lambda design: len(design.names) > 1, covers=True)
def weakest_term(trial):
    return trial.covers(trial.design.truths[trial.design.names].idxmin())


@check("an idle term", covers=True)
def idle_interval(trial):
    return trial.covers("idle")


@check('`tau_conf_int(part="model")`', covers=True)
def model_interval(trial):
    return trial.covers("Model", trial.fit().tau_conf_int(part="model"))


@check("`tau_conf_int()`", has_full_cells, covers=True)
def total_interval(trial):
    return trial.covers("Total", trial.fit().tau_conf_int())


@check("`emmeans`", covers=True, cost=2, is_steady=True)
def means(trial):
    table = trial.fit().emmeans("x0").dropna()
    level, answer = (np.asarray(table.index.get_level_values(i), dtype=int) for i in (0, 1))
    return covers(table, trial.true_means[level, answer])


@check("`aov`'s `emmeans`", samplings=SAMPLINGS[1:], covers=True, cost=2, is_steady=True)
def numeric_means(trial):
    table = trial.fit("y", cf.aov).emmeans("x0").dropna()
    truth = trial.true_means @ np.arange(trial.true_means.shape[1])
    return covers(table, truth[np.asarray(table.index, dtype=int)])


@check("error of `tau_model_adj`", is_size=True)
def model_error(trial):
    return trial.fit().tau_model_adj - trial.design.truths["Model"]


@check("error of `tau_adj`", has_full_cells, is_size=True)
def total_error(trial):
    estimate = trial.fit().tau_adj
    return [] if np.isnan(estimate) else estimate - trial.design.truths["Total"]
