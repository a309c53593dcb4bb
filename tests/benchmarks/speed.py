"""Time catformula beside statsmodels, pandas and R, and print the tables in docs/performance.md.

    python tests/benchmarks/speed.py [CASE ...]

A time is the best of several runs. Extra memory is tracemalloc's peak; a process's memory is its
peak resident size, which is read on Linux only.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from questionnaire import questionnaire

import catformula as cf

MILLION = 1_000_000
SIDE = "a + b + c"
R_SCRIPT = """
set.seed(0); n <- 1e6; draw <- function(k) factor(sample(k, n, TRUE))
a <- draw(4); b <- draw(5); c <- draw(6); Y <- diag(5)[sample(5, n, TRUE), ]
cat(min(replicate(3, system.time(summary(aov(Y ~ a + b + c)))[["elapsed"]])))
"""


def make_rows(n, levels=(4, 5, 6), seed=0):
    generator = np.random.default_rng(seed)
    columns = {
        name: pd.Categorical.from_codes(
            generator.integers(k, size=n), [f"{name}{i}" for i in range(k)]
        )
        for name, k in zip("abcr", (*levels, 5), strict=True)
    }
    return pd.DataFrame(columns).assign(y=generator.normal(size=n), x=generator.normal(size=n))


def seconds(work, runs=7):
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def extra_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def process_memory(code):
    """Run code in a fresh process; return its peak size in MiB and its duration."""
    report = "print([x.split()[1] for x in open('/proc/self/status') if 'VmHWM' in x][0])"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", f"from speed import *\n{code}\n{report}"],
        cwd=Path(__file__).parent,
        capture_output=True,
        text=True,
        check=True,
    )
    return int(done.stdout) / 1024, time.perf_counter() - start


def by_statsmodels(formula, rows, type=1):
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    return anova_lm(ols(formula, rows).fit(), typ=type)


def by_catanova(rows):
    return cf.catanova(f"r ~ {SIDE}", rows).anova()


@cache
def statsmodels_on_indicators():
    rows = make_rows(MILLION)
    frames = [
        rows.assign(y=(rows["r"] == level).astype(float)) for level in rows["r"].cat.categories
    ]
    return seconds(lambda: [by_statsmodels(f"y ~ {SIDE}", frame) for frame in frames], runs=2)


def show(case, ours, peer=""):
    print(f"| {case} | {ours} | {peer} |", flush=True)


def as_time(duration):
    return f"{duration:.2f} s" if duration >= 1 else f"{duration * 1000:.1f} ms"


def compare_times(case, ours, name, theirs):
    peer = f"{name}: {as_time(theirs)} ({theirs / ours:,.1f}x)"
    show(case, as_time(ours), peer)


def by_each_indicator(rows, side):
    for level in rows["r"].cat.categories:
        by_statsmodels(f"y ~ {side}", rows.assign(y=(rows["r"] == level).astype(float)), 2)


def fit_of(rows, side, **options):
    return cf.catanova(f"r ~ {side}", rows, **options)


@cache
def statsmodels_on_answers(*size):
    answers = questionnaire(*size)
    return seconds(lambda: by_each_indicator(*answers), 3)


def beside_statsmodels(what, size, work, runs=5):
    answers = questionnaire(*size)
    ours, case = seconds(lambda: work(fit_of(*answers)), runs), f"{what}, {size[0]:,} by {size[1]}"
    compare_times(case, ours, "statsmodels", statsmodels_on_answers(*size))


def many_predictors():
    for size in ((50_000, 30), (50_000, 10)):
        beside_statsmodels("`anova(2)`", size, lambda fit: fit.anova(2))


def importance():
    beside_statsmodels("`importance()`, exact", (3_000, 10), lambda fit: fit.importance())
    beside_statsmodels("`importance()`, sampled", (50_000, 30), lambda fit: fit.importance())
    fit = fit_of(*questionnaire(50_000, 30))
    shares, others = fit.importance(), [fit.importance(seed=seed) for seed in range(1, 21)]
    stated, found = max(shares.attrs["se"].values()), np.abs(shares - np.mean(others, axis=0)).max()
    show(
        "The same: largest error, as a share of `tau_model`",
        f"standard error {stated / fit.tau_model:.3%}",
        f"the mean of 20 other seeds: {found / fit.tau_model:.3%} away",
    )


def conclusions():
    size = 50_000, 30
    beside_statsmodels("`print(fit)`, with corrected sizes", size, str, 3)
    beside_statsmodels("`interactions()`", (50_000, 10), lambda fit: fit.interactions(), 3)
    rows, _ = questionnaire(5_000, 1_000)
    with tempfile.TemporaryDirectory() as folder:
        rows.drop(columns="w").to_csv(path := f"{folder}/wide.csv", index=False)
        show(
            "`screen` of a CSV file, 5,000 by 1,000",
            as_time(seconds(lambda: cf.screen("r ~ .", path), 2)),
        )


def report():
    with tempfile.TemporaryDirectory() as folder:
        for size in ((50_000, 10), (50_000, 30)):
            beside_statsmodels("`report()`", size, lambda fit: fit.report(f"{folder}/a.html"), 3)


def weighted_summary():
    answers = questionnaire(5_000, 5, n_levels=10)
    ours, plain = (
        seconds(lambda survey=survey: str(fit_of(*answers, survey=survey)))
        for survey in (cf.Survey(weights="w"), None)
    )
    case = "`print(fit)` with weights, 5,000 by 5, 10 response levels"
    compare_times(case, ours, "without weights", plain)


def million_cases():
    times = {}
    for n in (MILLION // 4, MILLION):
        answers = questionnaire(n, 30)
        times[n] = seconds(lambda answers=answers: fit_of(*answers).anova(2), 2)
    their_size, theirs = process_memory("by_each_indicator(*questionnaire(MILLION, 30))")
    compare_times("`anova(2)`, 1,000,000 by 30", times[MILLION], "statsmodels", theirs)
    show("The same: from 250,000 cases", f"{times[MILLION] / times[MILLION // 4]:.1f}x time")
    fit = "fit_of(*questionnaire(MILLION, 30))"
    size = process_memory(f"{fit}.anova(2)")[0]
    show("The same: process memory", f"{size:.0f} MiB", f"statsmodels: {their_size:,.0f} MiB")
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/a.html"
        size, duration = process_memory(f"{fit}.report({path!r})")
    show("`report()`, 1,000,000 by 30", f"{as_time(duration)}, {size:,.0f} MiB")


def categorical():
    rows = make_rows(MILLION)
    ours, case = seconds(lambda: by_catanova(rows), 20), "`catanova`, 1M rows"
    compare_times(case, ours, "statsmodels", statsmodels_on_indicators())
    if shutil.which("Rscript"):
        theirs = float(subprocess.check_output(["Rscript", "-e", R_SCRIPT.replace("\n", ";")[1:]]))
        compare_times(case, ours, "R `aov`", theirs)


def numeric():
    rows, formula = make_rows(MILLION), f"y ~ {SIDE}"
    ours, theirs = (
        seconds(lambda: cf.aov(formula, rows).anova()),
        seconds(lambda: by_statsmodels(formula, rows), 3),
    )
    compare_times("`aov`, 1M rows", ours, "statsmodels", theirs)


def ten_million():
    coded = make_rows(10 * MILLION)[list("abcr")]
    for dtype in ("category", "str", "object"):
        rows = coded.astype(dtype)
        ours = seconds(lambda rows=rows: by_catanova(rows), 3)
        theirs = seconds(lambda rows=rows: rows.groupby(list("abcr"), observed=True).size(), 3)
        case = f"`catanova`, 10M rows, {dtype}"
        compare_times(case, ours, "`groupby.size`", theirs)
        used, size = (
            extra_memory(lambda rows=rows: by_catanova(rows)),
            rows.memory_usage().sum() / 2**20,
        )
        show(f"{case}: extra memory", f"{used:.0f} MiB", f"the columns: {size:.0f} MiB")


def move():
    table, side = cf.datasets.load("move"), "Race + Gender + Location"
    cases = table.loc[table.index.repeat(table["count"])].assign(
        y=lambda d: (d["Move"] == "Stay") * 1.0
    )
    ours = seconds(lambda: cf.catanova(f"Move ~ {side}", table, freq="count").anova(), 30)
    for name, rows in (("4,518 rows", cases), ("32 rows", cases.drop_duplicates())):
        theirs = seconds(lambda rows=rows: by_statsmodels(f"y ~ {side}", rows), 30)
        compare_times("The move table", ours, f"statsmodels, {name}", theirs)


def covariate():
    rows, formula = make_rows(MILLION), f"y ~ {SIDE} + x"
    theirs = seconds(lambda: by_statsmodels(formula, rows), 3)
    compare_times(
        "`aov` with a covariate, 1M rows",
        seconds(lambda: cf.aov(formula, rows).anova(), 3),
        "statsmodels",
        theirs,
    )
    ours, theirs = (
        process_memory(f"rows = make_rows(MILLION); {call}")[0]
        for call in (f"cf.aov({formula!r}, rows).anova()", f"by_statsmodels({formula!r}, rows)")
    )
    show("The same: process memory", f"{ours:.0f} MiB", f"statsmodels: {theirs:.0f} MiB")


def many_cells():
    rows, case = make_rows(MILLION, (2000, 20, 5)), "`catanova`, 1M rows, 200,000 cells"
    compare_times(
        case,
        seconds(lambda: by_catanova(rows), 2),
        "statsmodels, first case",
        statsmodels_on_indicators(),
    )
    size = process_memory("by_catanova(make_rows(MILLION, (2000, 20, 5)))")[0]
    show("The same: process memory", f"{size:.0f} MiB")


def scaling():
    pairs = {
        "Rows, 1M to 10M": (make_rows(MILLION), make_rows(10 * MILLION)),
        "Cells, 20,000 to 200,000": (
            make_rows(MILLION, (200, 20, 5)),
            make_rows(MILLION, (2000, 20, 5)),
        ),
    }
    for case, frames in pairs.items():
        times = [seconds(lambda rows=rows: by_catanova(rows), 3) for rows in frames]
        sizes = [extra_memory(lambda rows=rows: by_catanova(rows)) for rows in frames]
        growth = times[1] / times[0], sizes[1] / sizes[0]
        show(case, f"{growth[0]:.1f}x time, {growth[1]:.1f}x memory")


def printing():
    rows, formula = make_rows(MILLION), f"y ~ {SIDE} + x"
    duration = seconds(lambda: str(cf.aov(formula, rows)), 3)
    show("`aov` with a covariate, printed with its coefficients", as_time(duration))


def sparse_cells():
    rows = make_rows(1200, (5, 5, 8)).assign(r=np.random.default_rng(0).integers(10, size=1200))
    duration = seconds(lambda: cf.catanova("r ~ a * b * c", rows).anova(), 3)
    show("`catanova`, 200 cells of about 6 cases, 10 levels, 7 terms", as_time(duration))


def repeated_measures(n_subjects):
    rows = pd.DataFrame(
        {"id": np.repeat(range(n_subjects), 6), "time": np.tile(range(6), n_subjects)}
    )
    noise = np.random.default_rng(0).normal(size=len(rows))
    return rows.assign(grp=pd.Categorical(rows["id"] % 2), y=noise + noise[rows["id"]])


def by_strata(rows, side="grp * time"):
    return cf.aov(f"y ~ {side} + Error(id/time)", rows).anova()


def strata():
    from statsmodels.stats.anova import AnovaRM

    for n in (2_000, 20_000):
        rows = repeated_measures(n)
        size = process_memory(f"by_strata(repeated_measures({n}))")[0]
        duration = seconds(lambda rows=rows: by_strata(rows), 3)
        show(f"`Error(id/time)`, {n:,} subjects by 6", f"{as_time(duration)}, {size:.0f} MiB")
    rows, case = repeated_measures(200), "`Error(id/time)`, 200 subjects by 6"
    ours = seconds(lambda: by_strata(rows, "time"))
    compare_times(
        case, ours, "`AnovaRM`", seconds(lambda: AnovaRM(rows, "y", "id", ["time"]).fit(), 2)
    )
    if shutil.which("Rscript"):
        setup = "d <- transform(d, id=factor(id), time=factor(time))"
        work = "summary(aov(y ~ time + Error(id/time), d))"
        compare_times(case, ours, "R `aov`", seconds_in_r(rows, setup, work))


def survey():
    generator, rows = np.random.default_rng(0), make_rows(MILLION)[list("abcry")]
    rows = rows.assign(
        psu=generator.integers(5000, size=MILLION), w=generator.lognormal(size=MILLION)
    )
    rows["s"], design = rows["psu"] % 50, cf.Survey(weights="w", cluster="psu", strata="s")
    setup = "library(survey); design <- svydesign(~psu, strata=~s, weights=~w, data=d)"
    cases = {
        "catanova": (lambda: cf.catanova(f"r ~ {SIDE}", rows, survey=design).anova(), None),
        "aov": (
            lambda: cf.aov(f"y ~ {SIDE}", rows, survey=design).anova(),
            f"svyglm(y ~ {SIDE}, design)",
        ),
        "chisq_test": (
            lambda: cf.chisq_test("r ~ a", rows, survey=design),
            "svychisq(~ a + r, design)",
        ),
    }
    for name, (work, in_r) in cases.items():
        case, ours = f"`{name}`, 1M rows in 5,000 clusters", seconds(work, 3)
        if in_r and shutil.which("Rscript"):
            compare_times(
                case, ours, f"R `{in_r.partition('(')[0]}`", seconds_in_r(rows, setup, in_r)
            )
        else:
            show(case, as_time(ours))


def replicated_answers(is_thin=False):
    """Give 500,000 answers with five predictors and 80 replicates, and the predictors' sum.

    If `is_thin`, two predictors have 50 and 70 levels, so that most cells hold one or two cases.
    """
    generator, (rows, side) = np.random.default_rng(0), questionnaire(MILLION // 2, 5)
    rows["y"] = rows["r"].cat.codes + generator.normal(size=len(rows))
    for name, n_levels in [("x0", 50), ("x1", 70)] * is_thin:
        labels = [f"v{level}" for level in range(n_levels)]
        rows[name] = pd.Categorical.from_codes(generator.integers(n_levels, size=len(rows)), labels)
    for number in range(80):
        rows[f"rep{number}"] = rows["w"] * generator.choice([0.5, 1.5], len(rows))
    return rows, side


def with_replicates(function, response, rows, side):
    design = cf.Survey(weights="w", replicates="^rep", method="brr", fay=0.5)
    fit = function(f"{response} ~ {side}", rows, survey=design)
    return fit.anova(2), fit.bse


def replicates():
    setup = (
        "library(survey); design <- svrepdesign(data=d, weights=~w, repweights='^rep', "
        "type='Fay', rho=0.5, mse=TRUE)"
    )
    for is_thin in (False, True):
        rows, side = answers = replicated_answers(is_thin)
        n_cells = len(rows[side.split(" + ")].drop_duplicates())
        has_peer = shutil.which("Rscript") and not is_thin
        theirs = seconds_in_r(rows, setup, f"svyglm(y ~ {side}, design)") if has_peer else None
        for name, response in (("aov", "y"), ("catanova", "r")):
            work = partial(with_replicates, getattr(cf, name), response, *answers)
            case, ours = f"`{name}`, 80 replicates, {n_cells:,} cells", seconds(work, 2)
            call = f"with_replicates(cf.{name}, {response!r}, *replicated_answers({is_thin}))"
            peer = f"R `svyglm`: {as_time(theirs)} ({theirs / ours:,.1f}x)" if theirs else ""
            show(case, f"{as_time(ours)}, {process_memory(call)[0]:,.0f} MiB", peer)


def corrected_sizes():
    """Time effect sizes under 80 of Fay's replicates, and under the clusters that they hide."""
    rows, side = questionnaire(2_000, 30)
    rows["psu"] = np.arange(len(rows)) % 158
    rows["s"], halves = rows["psu"] // 2, 1 - 2 * (rows[["psu"]].to_numpy() % 2)
    signs = np.random.default_rng(0).choice([-1, 1], (79, 80))[rows["s"]] * halves
    rows = rows.join(pd.DataFrame((1 + signs / 2) * rows[["w"]].to_numpy()).add_prefix("rep"))
    ours, clustered = (
        seconds(lambda x=x: fit_of(rows, side, survey=x).anova(2, effect_sizes=True), 3)
        for x in (
            cf.Survey(weights="w", replicates="^rep", method="brr", fay=0.5),
            cf.Survey(weights="w", cluster="psu", strata="s"),
        )
    )
    case = "`anova(2, effect_sizes=True)`, 80 replicates, 2,000 by 30"
    compare_times(case, ours, "with their 158 clusters", clustered)


def seconds_in_r(rows, setup, work):
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(Path(folder, "d.csv"), index=False, float_format="%.4f")
        script = (
            f"d <- read.csv('d.csv', stringsAsFactors=TRUE)\n{setup}\ncat(system.time({work})[[3]])"
        )
        done = subprocess.run(
            ["Rscript", "-"], input=script, cwd=folder, capture_output=True, text=True, check=True
        )
    return float(done.stdout)


def fisher():
    generator = np.random.default_rng(0)
    for shape, n in (((4, 4), 100), ((2, 6), 300), ((3, 3), 500)):
        times, exact = [], 0
        for strength in np.repeat([0, 0.5, 2, 10], 5):
            weights_of_cells = generator.uniform(0.7, 1.3, shape) + strength * np.eye(*shape)
            table = generator.multinomial(
                n, weights_of_cells.ravel() / weights_of_cells.sum()
            ).reshape(shape)
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                exact += cf.fisher_test(table).exact
            times.append(time.perf_counter() - start)
        case = f"`fisher_test`, {shape[0]} x {shape[1]}, n = {n}: slowest of 20"
        show(case, f"{as_time(max(times))}, {exact} exact")


TABLES = {
    "Many predictors": [
        many_predictors,
        importance,
        conclusions,
        report,
        weighted_summary,
        million_cases,
    ],
    "Few predictors": [
        *(categorical, numeric, ten_million, move, covariate, printing, many_cells, scaling),
        *(sparse_cells, strata, survey, fisher),
    ],
    "Replicate weights": [replicates, corrected_sizes],
}

if __name__ == "__main__":
    for title, cases in TABLES.items():
        if chosen := [run for run in cases if run.__name__ in sys.argv[1:] or len(sys.argv) == 1]:
            print(f"## {title}\n\n| Case | catformula | Beside it |\n|---|---|---|")
            for run in chosen:
                run()
            print()
