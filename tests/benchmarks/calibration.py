"""Run every test and interval on designs drawn at random, and print docs/calibration.md's tables.

    OPENBLAS_NUM_THREADS=1 python -m tests.benchmarks.calibration [--made-up] [PATTERN]

The designs come from real surveys. Change no method to suit them: work on one with the made-up
designs, which are harsher. A pattern picks checks by name. The worst of many noisy rates is worse
than the truth, so the designs that look worst are run again on many fresh samples, and the worst of
those is reported.
"""

import argparse
import re
import warnings
from itertools import groupby
from multiprocessing import Pool

import numpy as np

import catformula as cf
from tests.benchmarks import many_predictors
from tests.benchmarks.checks import CHECKS, Trial, replicate_method
from tests.benchmarks.designs import random_sampling
from tests.benchmarks.real_checks import RealTableTrial, RealTrial
from tests.benchmarks.real_surveys import SAMPLINGS

LEAST_TABLES = 10
BADNESS = {"Test": np.positive, "Interval": np.negative, "Size": np.abs}


def rates(seed, names, n_tables, stream=0):
    """Give the rate of each check that applies to one design, and had enough tables.

    The checks must share their kind of trial.
    """
    (kind,) = {CHECKS[name].trial for name in names}
    design, generator = kind.make_design(seed), np.random.default_rng([seed, stream])
    checks = [CHECKS[name] for name in names if CHECKS[name].applies(design)]
    outcomes = {check.name: [] for check in checks}
    with warnings.catch_warnings(action="ignore", category=cf.CatformulaWarning):
        for number in range(n_tables if checks else 0):
            trial = kind(design, generator)
            for check in (check for check in checks if number % check.cost(seed) == 0):
                try:
                    outcome = check.measure(trial)
                except (cf.DataError, cf.DesignError):  # such as a table with an empty column
                    continue
                if np.size(outcome):
                    outcomes[check.name].append(np.mean(outcome))
    return {name: np.mean(found) for name, found in outcomes.items() if len(found) >= LEAST_TABLES}


def extreme(pool, check, found, badness):
    """Run the designs that look most extreme again, and describe the one that is."""
    kind, middle = check.trial, np.median(list(found.values()))

    def evidence(seed):  # a rate from fewer tables must be further out
        return badness(found[seed] - middle) / np.sqrt(check.cost(seed))

    again = found
    if not check.is_steady:
        suspects = sorted(found, key=evidence, reverse=True)[: kind.n_reruns]
        runs = [(seed, [check.name], kind.n_fresh_tables, 1) for seed in suspects]
        reruns = pool.starmap(rates, runs, 1)
        again = {
            seed: rerun.get(check.name, found[seed])
            for seed, rerun in zip(suspects, reruns, strict=True)
        }
    seed = max(again, key=lambda seed: badness(again[seed]))
    design = kind.make_design(seed)
    is_replicated = kind is not RealTrial and "replicates" in check.name.lower()
    method = f"; {replicate_method(design)}" if is_replicated else ""
    if kind is Trial and check.name.startswith(("Survey", "Replicates")):
        design = f"{len(design.sizes)} cells; {random_sampling(design)}"
    return written(check, again[seed]), f"{design}{method}"


def written(check, rate):
    return f"{rate:z.3f}" if check.kind == "Size" else f"{rate:.1%}"


def first_rates(pool, trial, checks):
    """Give each check's rate in each design that it applies to."""
    names = [check.name for check in checks]
    runs = [(seed, names, trial.n_tables) for seed in range(trial.n_designs)]
    by_design = list(enumerate(pool.starmap(rates, runs, 1)))
    return {name: {seed: own[name] for seed, own in by_design if name in own} for name in names}


def report(pool, check, found):
    badness, name = BADNESS[check.kind], check.name.removeprefix("Tables: ")
    median = written(check, np.median(list(found.values())))
    worst = " | ".join(extreme(pool, check, found, badness))
    print(f"| {name} | {len(found)} | {median} | {worst} |", flush=True)
    if check.both_ends:
        cautious = " | ".join(extreme(pool, check, found, lambda rate: -badness(rate)))
        print(f"| The same, at its most cautious | | | {cautious} |", flush=True)


def sweep(pool, trial, checks):
    found = first_rates(pool, trial, checks)
    for kind in dict.fromkeys(check.kind for check in checks):
        print(f"\n| {kind} | Designs | Median | Worst | The worst design |\n|---|---|---|---|---|")
        for check in (check for check in checks if check.kind == kind and found[check.name]):
            report(pool, check, found[check.name])


def sweep_by_sampling(pool, trial, checks):
    """Print the median rate and the worst one, with a column for each way of sampling."""
    found, cells, worst = first_rates(pool, trial, checks), {}, []
    for check in (check for check in checks if found[check.name]):
        sampling, name = check.name.removeprefix("Real, ").split(": ", 1)
        median = written(check, np.median(list(found[check.name].values())))
        rate, design = extreme(pool, check, found[check.name], BADNESS[check.kind])
        cells.setdefault((check.kind, name), {})[sampling] = f"{median} ({rate})"
        worst.append(f"{check.name}, {len(found[check.name])} designs: {rate} in {design}")
    for kind, rows in groupby(cells, key=lambda row: row[0]):
        print(f"\n| {kind} | {' | '.join(SAMPLINGS)} |\n|---|---|---|---|---|")
        for row in rows:
            print(f"| {row[1]} | {' | '.join(cells[row].get(x, '') for x in SAMPLINGS)} |")
    print("\nThe worst designs:", *worst, sep="\n", flush=True)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--made-up", action="store_true")
    parser.add_argument("pattern", nargs="?", default="")
    options = parser.parse_args()
    made_up = Trial, many_predictors.SurveyLikeTrial, many_predictors.ReplicatedTrial
    with Pool() as pool:
        for trial in made_up if options.made_up else (RealTrial, RealTableTrial):
            checks = [check for check in CHECKS.values() if check.trial is trial]
            if checks := [check for check in checks if re.search(options.pattern, check.name)]:
                (sweep_by_sampling if trial is RealTrial else sweep)(pool, trial, checks)


if __name__ == "__main__":
    main()
