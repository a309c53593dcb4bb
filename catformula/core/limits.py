"""Size limits, checked before anything of that size is allocated. See docs/limits.md."""

from dataclasses import dataclass

from catformula.errors import LimitError


@dataclass(frozen=True)
class Limit:
    """The most of something that an analysis may have, and what to do past it."""

    most: int
    unit: str
    remedy: str

    def check(self, size: float, subject: str) -> None:
        """Raise `LimitError` if `size` exceeds the limit; `subject` starts the error message."""
        if size > self.most:
            digits = f"{size:,.0f}" if size < 10**18 else "over 10^18"
            raise LimitError(
                f"{subject} {digits} {self.unit}; the limit is {self.most:,}. {self.remedy}"
            )


_FEWER_LEVELS = (
    "An ID column used as a predictor is the usual cause: leave it out. Otherwise pool rare "
    "levels or drop the highest interactions."
)

FORMULA_LENGTH = Limit(10_000, "characters", "Write '.' for all the other columns.")
FORMULA_NESTING = Limit(50, "levels of nesting", "Compute the variable as a column first.")
TERMS = Limit(500, "terms", "Keep the low-order interactions only, as in (a + b + c)^2.")
SCREENED_TERMS = Limit(20_000, "terms", "Screen the columns in several parts.")
TERM_PRODUCTS = Limit(500_000, "products of terms", TERMS.remedy)
RESPONSE_LEVELS = Limit(
    500, "levels", "Pool rare levels, and check that the response is not an ID column."
)
IDENTIFIER_LEVELS = Limit(
    1_000,
    "levels, nearly one for each case",
    "It looks like an ID column: leave it out of the formula.",
)
DESIGN_COLUMNS = Limit(25_000, "design columns", _FEWER_LEVELS)
DESIGN_ENTRIES = Limit(200_000_000, "entries", _FEWER_LEVELS)
DENSE_COLUMNS = Limit(5_000, "columns", _FEWER_LEVELS)
TABLE_ENTRIES = Limit(50_000_000, "entries", _FEWER_LEVELS)
LOGLINEAR_ENTRIES = Limit(
    50_000_000,
    "entries",
    "A log-linear model has a row for every combination of the levels, observed or not. Use fewer "
    "variables, or explain one by the others with catanova.",
)
DECOMPOSITIONS = Limit(
    5_000, "decompositions", "Ask for the ones you need with decompose(), or use importance()."
)
COMPARISONS = Limit(5_000, "pairs of levels", "Use emmeans(), or pool levels.")
DESCRIBED_GROUPS = Limit(
    500, "groups", "Pool its levels with lump() or cut(), or give the groupings one by one."
)
ENGINE_GROUPS = Limit(
    1_000_000,
    "distinct combinations of the formula's columns",
    "A continuous covariate is the usual cause: bin it in a new column first, or load the "
    "columns into a pandas frame if they fit in memory.",
)
LINE_LENGTH = Limit(
    20_000_000, "characters", "Check that it is a table, with each row on a line of its own."
)
FILE_COLUMNS = Limit(100_000, "columns", LINE_LENGTH.remedy)
SHEET_CELLS = Limit(
    60_000_000,
    "cells",
    "Delete any stray value far below or beside the table, or save the sheet as CSV.",
)
RESAMPLED_ENTRIES = Limit(
    2_000_000_000, "random counts", "Lower n_resamples, or use the large-sample p-value."
)
RESAMPLED_CASES = Limit(
    999_999_999, "cases", "At this size use the large-sample p-value (chisq_test or pvalue_robust)."
)
EXACT_TOTALS = Limit(
    50_000, "possible totals", "Use cmh_test without exact, or each stratum's own odds ratio."
)
EXACT_TERMS = Limit(2_000_000, "terms in the exact sum", "Use exact=False.")
GRID_POINTS = Limit(5_000_000, "combinations of levels", _FEWER_LEVELS)
TILES = Limit(10_000, "tiles or points", "Pool rare levels, or draw fewer variables.")
POINTS = Limit(100_000, "points", "Leave out points=, or draw a sample of the rows.")
