"""`screen`: rank many columns as predictors of a categorical response, one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from catformula.categorical.catanova import check_response, fit_study, prepared
from catformula.categorical.ordered import check_ordered, is_ordered
from catformula.categorical.plots import bar_inches
from catformula.core import limits
from catformula.core.habits import explains_keywords
from catformula.core.notes import method_note
from catformula.core.options import check_choice
from catformula.core.progress import with_progress
from catformula.core.types import Env, Missing
from catformula.data.candidates import Candidates
from catformula.data.cells import Sample
from catformula.data.collect import collect_counts
from catformula.data.description import summarize_data
from catformula.data.study import open_study
from catformula.data.survey.checks import few_clusters_notes
from catformula.data.survey.design import Survey
from catformula.data.variable_labels import find_labels
from catformula.display.noted_table import notes_of, with_notes
from catformula.display.summary import Chart, Summary, Table, join_summaries
from catformula.errors import (
    DataError,
    FormulaError,
    LimitError,
    gathered_warnings,
    listing,
)
from catformula.formula.parse import parse_formula
from catformula.inference.adjustments import (
    ADJUSTMENTS,
    Adjustment,
    describe_adjusted_rows,
    with_adjusted_pvalues,
)
from catformula.inference.rows import LAW, METHOD
from catformula.results.effect_sizes import row_with_tau_sizes
from catformula.results.notes import describe_gaps
from catformula.results.terms import Terms, term_texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LISTED, _MOST_BARS = 20, 20
_BAR_ADVICE = "screen has no '|'. To adjust every row for some terms, pass given= (--given)."


@explains_keywords
def screen(
    formula: str,
    data: Any,
    *,
    given: Terms | None = None,
    adjust: Adjustment = "bh",
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    ordered: bool | Sequence[Any] = False,
    survey: Survey | None = None,
) -> pd.DataFrame:
    """Rank columns by how well each predicts a categorical response, reading the data once.

    Each term is fitted as `catanova` would fit it, on its own complete cases. A numeric column
    with too many values for a factor is cut into bands of about equal numbers of cases.

    Parameters
    ----------
    formula : str
        Such as ``"vote ~ ."`` for all the other columns, or ``"vote ~ . - id"``.
    data, freq, missing, subset, env, ordered, survey
        As in `catanova`.
    given : str or list of str, optional
        Terms to adjust every row for, such as ``"sex + cut(age, 4)"``.
    adjust : {"bh", "holm", "bonferroni", "sidak", "none"}
        How the p-values are adjusted for the number of rows. The intervals are not.

    Returns
    -------
    pandas.DataFrame
        A row for each term, the largest ``tau_adj`` first, with ``nobs`` and the columns of
        ``anova(effect_sizes=True)``; then ``label``, if the data has variable labels.
        ``attrs["skipped"]`` says why any column has no row, such as an ID or free text.

    See Also
    --------
    catanova, CatanovaResults.importance

    References
    ----------
    - Benjamini and Hochberg (1995), "Controlling the false discovery rate: a practical and powerful
      approach to multiple testing".

    Examples
    --------
    >>> import catformula as cf
    >>> cf.screen("Move ~ .", cf.datasets.load("move"), freq="count").index.tolist()
    ['Gender', 'Race', 'Location']
    """
    options = {"freq": freq, "missing": missing, "subset": subset, "env": env, "survey": survey}
    return rank_columns(formula, data, given, adjust, ordered, options).table


@dataclass(frozen=True)
class Ranking:
    """The table of `screen`, with what the command line needs for its summary and report."""

    table: pd.DataFrame
    formula: str
    response: str
    sample: Sample
    nobs: float
    options: dict[str, Any]

    def summary(self) -> Summary:
        """Lay out the data used and the table."""
        settings = {"function": "screen", **self.options}
        table = Table("screen", "Each predictor, the largest first", self.table)
        values = self.options | {"skipped": self.table.attrs["skipped"]}
        return join_summaries(
            "Screening of predictors",
            Summary("", notes=notes_of(self.table)),
            summarize_data(self.formula, self.sample, self.nobs, "", **settings),
            Summary("", _tables=[table], _values=values),
        )

    def charts(self) -> list[Chart]:
        """Draw the largest predictors, for a report."""
        title = self.sample.labels.title
        top = self.table.head(_MOST_BARS).rename(index=title)
        draw = partial(_draw, top, title(self.response))
        return [
            Chart("The largest predictors", draw, 1.1 + bar_inches(self.sample.labels) * len(top))
        ]


def rank_columns(
    formula: str,
    data: Any,
    given: Terms | None,
    adjust: Adjustment,
    ordered: bool | Sequence[Any],
    options: dict[str, Any],
) -> Ranking:
    """Do the work of `screen`; `options` are those that say how to read and count the rows."""
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_ordered(ordered)
    held = " + ".join(term_texts(given or ()))
    whole = f"{formula} + {held}" if held and isinstance(formula, str) else formula
    study = prepared(
        open_study(
            whole,
            data,
            **options,
            allow_errors=True,
            most_terms=limits.SCREENED_TERMS,
            bar_advice=_BAR_ADVICE,
        )
    )
    columns, env = study.source.columns, study.formula.env
    candidates = Candidates(
        study, parse_formula(f"~ {held}", columns, env=env).terms if held else ()
    )
    if not candidates.terms:
        raise FormulaError("Every term of the formula is given, so there is none to screen.")

    with gathered_warnings() as warned:
        cells = check_response(collect_counts(candidates.baseline), ordered)
        table, row_names, skipped = _fit_each(candidates, ordered)
    table = with_adjusted_pvalues(table, adjust, table["df"].to_numpy() > 0)
    table = table.sort_values("tau_adj", ascending=False, kind="stable")
    table.attrs["skipped"] = skipped
    notes = [
        method_note(
            f"Each row is fitted {f'given {held}' if held else 'alone'}, on its own complete "
            "cases. Judge sizes by tau_adj, which is corrected for chance, and report "
            "pvalue_robust."
        ),
        describe_adjusted_rows(adjust),
        *describe_gaps(table, "pvalue_robust"),
        *_skipped_notes(skipped),
        *(few_clusters_notes(cells.survey) if cells.survey else ()),
        *cells.sample.notes,
        *candidates.notes,
        *warned,
    ]
    settings = {"given": held or None, "adjust": adjust, "ordered": is_ordered(ordered)}
    name = cells.formula.response_name
    labels = find_labels(study.formula, study.source)
    by_row = {
        row: labels.of_terms[term] for term, row in row_names.items() if term in labels.of_terms
    }
    if by_row:
        table["label"] = [by_row.get(row, "") for row in table.index]
    sample = replace(
        cells.sample, labels=replace(cells.sample.labels, of_terms={**labels.of_terms, **by_row})
    )
    return Ranking(with_notes(table, *notes), formula, name, sample, cells.nobs, settings)


def _fit_each(
    candidates: Candidates, ordered: bool | Sequence[Any]
) -> tuple[pd.DataFrame, dict[str, str], dict[str, str]]:
    """Tabulate the candidates that can be fitted, name their rows, and say why others cannot."""
    rows, row_names, skipped = {}, {}, {}
    for term in with_progress(candidates.terms, "Screening", "columns"):
        try:
            study, label = candidates.study_of(term)
            analysis = fit_study(study, "treatment", ordered)
            row = row_with_tau_sizes(analysis, analysis.model.effect([term], candidates.given))
            rows[label] = {"nobs": analysis.cells.nobs} | row
            row_names[term.label] = label
        except (DataError, LimitError) as error:
            skipped[term.label] = str(error)
    if not rows:
        raise DataError(f"No column can be screened. {' '.join(_skipped_notes(skipped))}")
    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="term"))
    table.attrs[METHOD] = table[METHOD].to_dict()
    return table.drop(columns=[METHOD, LAW]), row_names, skipped


def _skipped_notes(skipped: dict[str, str]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for label, reason in skipped.items():
        by_reason.setdefault(reason, []).append(label)
    return [f"Skipped {listing(labels, _MOST_LISTED)}: {why}" for why, labels in by_reason.items()]


def _draw(table: pd.DataFrame, response: str, ax: "Axes") -> "Axes":
    from catformula.display.plots.bars import draw_decomposition

    return draw_decomposition(table["tau_adj"], response, ax, table[["lower", "upper"]])
