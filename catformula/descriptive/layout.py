"""Lay out the tidy table of `describe` for people: a column for each group."""

import math
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.options import MOST_DECIMALS
from catformula.display.numbers import SMALL_MARK, Figures, format_number, rounded_pvalue

# What the column ``by`` calls the grouping that has everyone in it.
EVERYONE = "1"


def wide_table(table: pd.DataFrame, tests: pd.DataFrame, digits: int | None) -> pd.DataFrame:
    """Write a block of rows for each variable, with each grouping's p-value after its groups."""
    names_groupings = table.loc[table["by"] != EVERYONE, "by"].nunique() > 1
    labels, blocks = [], []
    for name, rows in table.groupby("variable", sort=False):
        is_number, has_missing = rows["level"].iloc[0] is None, rows["missing"].any()
        decimals = _decimals(rows) if digits is None else digits
        shown = ["mean (SD)"] if is_number else list(dict.fromkeys(rows["level"]))
        n_levels, headers, columns = len(shown), [], []
        shown += ["(base)", *["(missing)"] * bool(has_missing)]
        for by, of_grouping in rows.groupby("by", sort=False):
            records = of_grouping.to_dict("records")
            prefix = f"{by}: " * names_groupings
            for start in range(0, len(records), n_levels):
                group = records[start : start + n_levels]
                headers.append("All" if by == EVERYONE else f"{prefix}{group[0]['group']}")
                columns.append(_entries(group, decimals)[: len(shown)])
            if (name, by) in tests.index:
                pvalue = tests["pvalue"][name, by]
                text = "" if np.isnan(pvalue) else rounded_pvalue(pvalue, max(digits or 0, 3))
                headers.append(f"{prefix}pvalue")
                columns.append([text, *[""] * (len(shown) - 1)])
        labels += [(name if row == 0 else "", level) for row, level in enumerate(shown)]
        blocks += [list(map(Figures, row)) for row in zip(*columns, strict=True)]
    index = pd.MultiIndex.from_tuples(
        [tuple(map(str, x)) for x in labels], names=["variable", "level"]
    )
    return pd.DataFrame(blocks, index, headers, dtype=object)


def _entries(group: list[dict[str, Any]], decimals: int) -> list[str]:
    """Write one group's column for a variable: its levels, its base, and its missing count."""
    first = group[0]
    if not first["base"]:
        texts = [""] * len(group)
    elif first["level"] is None:
        spread = "" if math.isnan(first["sd"]) else f" ({first['sd']:.{decimals}f})"
        texts = [f"{first['estimate']:z.{decimals}f}{spread}"]
    else:
        texts = [f"{format_number(x['n'])} ({x['estimate']:.{decimals}%})" for x in group]
    mark = SMALL_MARK * bool(first["small_base"] and first["base"])
    return [*texts, f"{format_number(first['base'])}{mark}", format_number(first["missing"])]


def _decimals(rows: pd.DataFrame) -> int:
    """Give a percentage one decimal, and a mean as many as show three digits of its spread."""
    if rows["level"].iloc[0] is not None:
        return 1
    spread = next((x for x in (rows["sd"].max(), rows["estimate"].abs().max()) if x > 0), 1)
    return int(np.clip(2 - math.floor(math.log10(spread)), 0, MOST_DECIMALS))
