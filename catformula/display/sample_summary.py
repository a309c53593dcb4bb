"""The parts of a summary that say which data was used."""

from typing import TYPE_CHECKING, Any

from catformula.errors import counted, listing

if TYPE_CHECKING:
    from catformula.data.cells import Sample

ANOVA_TYPES = {
    1: "type 1: each term given those above it",
    2: "type 2: each term given all that do not contain it",
    3: "type 3: each term by its equally weighted means",
}


def describe_data(
    formula: str | None, sample: "Sample | None", nobs: float, detail: str = ""
) -> list[tuple[str, str]]:
    """State the formula, the cases used, and the rows dropped."""
    used = counted(nobs, "case") + detail
    if formula is None or sample is None:
        return [("Data", used)]
    if sample.freq:
        used += f", counted by {sample.freq!r}"
    if sample.weights:
        used += f", weighted by {sample.weights!r}"
    facts = [("Formula", formula), ("Data", used)]
    if sample.rows_dropped:
        has_other_count = sample.cases_dropped not in (0, sample.rows_dropped)
        cases = f" ({counted(sample.cases_dropped, 'case')})" if has_other_count else ""
        gaps = listing(sample.columns_with_gaps)
        facts.append(
            (
                "Dropped",
                f"{counted(sample.rows_dropped, 'row')}{cases} with a missing value in {gaps}",
            )
        )
    return facts


def data_values(formula: str | None, sample: "Sample | None", nobs: float) -> dict[str, Any]:
    """Give the same facts for JSON."""
    whole = int(nobs) if float(nobs).is_integer() else nobs
    return {"formula": formula, "nobs": whole, "rows_dropped": sample.rows_dropped if sample else 0}


def settings_of(formula: str | None, sample: "Sample | None", **others: Any) -> dict[str, Any]:
    """List the arguments that reproduce a result."""
    if sample is None:
        return others
    options = {"freq": sample.freq, "weights": sample.weights, "missing": sample.missing}
    return {"formula": formula, "data": sample.source, **options, **others}


def describe_aliased_terms(labels: Any) -> list[str]:
    """Explain the rows that have no degrees of freedom."""
    if not len(labels):
        return []
    return [
        f"No test for {listing(labels)}: with 0 df, a term has one level or adds nothing to those "
        "that it is adjusted for."
    ]
