"""Time whole analyses of files beside other readers, and print the tables in docs/performance.md.

    python tests/benchmarks/reading.py [CASE ...]

The two sides take turns, and a time is the best of several runs. Memory is the peak resident size
of a fresh process, which is read on Linux only.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import catformula as cf

MILLION = 1_000_000
SIDE = "a + b + c"


def make_rows(n, seed=0):
    generator = np.random.default_rng(seed)
    columns = {
        name: pd.Categorical.from_codes(
            generator.integers(k, size=n), [f"{name}{i}" for i in range(k)]
        )
        for name, k in zip("abcr", (4, 5, 6, 5), strict=True)
    }
    return pd.DataFrame(columns).assign(y=generator.normal(size=n))


def by_catanova(path):
    return cf.catanova(f"r ~ {SIDE}", path).anova()


def by_aov(path):
    return cf.aov(f"y ~ {SIDE}", path).anova()


def compare(case, ours, name, theirs, runs=15):
    best = [np.inf, np.inf]
    for _ in range(runs):
        for side, work in enumerate((ours, theirs)):
            start = time.perf_counter()
            work()
            best[side] = min(best[side], time.perf_counter() - start)
    print(
        f"| {case} | {best[0]:.2f} s | {name} | {best[1]:.2f} s | {best[0] / best[1]:.2f} |",
        flush=True,
    )


def beside_read_csv(case, work, path):
    compare(case, partial(work, path), "`read_csv`", partial(pd.read_csv, path))


def csv(folder):
    rows, path = make_rows(MILLION), folder / "rows.csv"
    rows[list("abcr")].to_csv(path, index=False)
    beside_read_csv("`catanova`, 1M rows of four factors", by_catanova, path)
    beside_read_csv("`read_data`, the same file", cf.read_data, path)
    rows.to_csv(path, index=False)
    beside_read_csv("`aov`, 1M rows of four factors and a response", by_aov, path)
    beside_read_csv("`read_data`, the same file", cf.read_data, path)


def one_thread(folder):
    """From version 3.1, pandas reads a large file on every core unless it is told not to."""
    make_rows(MILLION).to_csv(path := folder / "rows.csv", index=False)
    with pd.option_context("mode.max_threads", 1):
        for case, work in (
            ("`aov`, the file with a response", by_aov),
            ("`read_data`, the same file", cf.read_data),
        ):
            compare(
                case, partial(work, path), "`read_csv` on one thread", partial(pd.read_csv, path)
            )


def survey(folder):
    rows, path = make_rows(MILLION), folder / "survey.csv"
    rows["a"] = rows["a"].cat.rename_categories(["Not at all", "A little", "Yes, a lot", "Fully"])
    rows["y"] = rows["y"].round(2).mask(rows["y"] > 2)
    rows.insert(0, "id", [f"R_{number:07x}" for number in range(MILLION)])
    rows.to_csv(path, index=False)
    beside_read_csv("`aov`, 1M rows with IDs, quoted phrases and blanks", by_aov, path)
    beside_read_csv("`read_data`, the same file", cf.read_data, path)


def wide(folder):
    answers = np.random.default_rng(0).integers(1, 6, (5000, 1500))
    names = [f"q{i} Total" if i % 50 == 49 else f"q{i}" for i in range(1500)]
    path = folder / "wide.csv"
    pd.DataFrame(answers, columns=names).to_csv(path, index=False)
    case = "`catanova`, 5,000 rows by 1,500 columns, three used"
    beside_read_csv(case, lambda path: cf.catanova("q700 ~ q3 + q1400", path).anova(), path)


def write_parquet(path, n_millions):
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    schema = pa.schema([*((name, pa.string()) for name in "abcr"), ("y", pa.float64())])
    with ParquetWriter(path, schema) as writer:
        for seed in range(n_millions):
            writer.write_table(pa.table(make_rows(MILLION, seed)).cast(schema))


def parquet(folder):
    import duckdb

    write_parquet(path := folder / "rows.parquet", 10)
    query = "SELECT a, b, c, r, count(*) FROM read_parquet(?) GROUP BY ALL"
    compare(
        "`catanova`, 10M rows of Parquet text",
        partial(by_catanova, path),
        "DuckDB's `GROUP BY`",
        lambda: duckdb.execute(query, [str(path)]).fetchall(),
    )


def excel(folder):
    make_rows(50_000).to_excel(path := folder / "rows.xlsx", index=False)
    theirs = partial(pd.read_excel, path, engine="openpyxl")
    compare("`aov`, 50,000 rows of xlsx", partial(by_aov, path), "openpyxl", theirs, runs=3)


def show_memory(case, call, path):
    report = "print([x.split()[1] for x in open('/proc/self/status') if 'VmHWM' in x][0])"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", f"from reading import *\n{call}({str(path)!r})\n{report}"],
        cwd=Path(__file__).parent,
        capture_output=True,
        text=True,
        check=True,
    )
    size, duration = int(done.stdout) / 1024, time.perf_counter() - start
    print(
        f"| `{call.removeprefix('by_')}`, {case} | {size:.0f} MiB | {duration:.1f} s |", flush=True
    )


def memory(folder):
    print("\n| Case | Peak memory | Time |\n|---|---|---|")
    write_parquet(folder / "large.parquet", 100)
    header, _, body = make_rows(MILLION).to_csv(index=False).partition("\n")
    with open(folder / "large.csv", "w") as file:
        file.writelines([header, "\n", *[body] * 50])
    for case, name in (("100M rows of Parquet", "large.parquet"), ("50M rows of CSV", "large.csv")):
        for call in ("by_catanova", "by_aov"):
            show_memory(case, call, folder / name)


CASES = [csv, one_thread, survey, wide, parquet, excel, memory]

if __name__ == "__main__":
    print("| Case | catformula | Beside it | Its time | Ratio |\n|---|---|---|---|---|")
    for run in CASES:
        if run.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                run(Path(scratch))
