"""The notes on a design whose cases, or some groups of them, lie in too few clusters."""

from collections.abc import Iterator

from catformula.core.grouping import Grouping
from catformula.core.notes import Notes
from catformula.core.thresholds import FEW_CLUSTERS
from catformula.core.types import Bools
from catformula.data.cells import Cells
from catformula.data.survey.cluster_sums import ClusterSums
from catformula.data.survey.replicate_sums import ReplicateSums
from catformula.data.survey.sums import SurveySums
from catformula.errors import StatisticalWarning, listing
from catformula.formula.terms import Term


def check_clusters(cells: Cells, sums: SurveySums) -> Notes:
    """Warn if the cases or a group of them lie in one cluster, and note if the clusters are few."""
    notes = Notes()
    if not sums.df and sums.unsampled.any():
        notes.warn(
            StatisticalWarning,
            f"All the cases used lie in {sums.one_cluster}, which shows nothing of the variation "
            "between clusters. That leaves 0 df, so there are no tests and no intervals.",
        )
        return notes
    notes.warn(
        StatisticalWarning, *_lone_cluster_notes(cells, sums), *_fixed_total_notes(cells, sums)
    )
    notes.add(*few_clusters_notes(sums))
    return notes


def _levels_of_terms(cells: Cells) -> Iterator[tuple[Term, Grouping]]:
    terms = (term for term in cells.formula.terms if all(map(cells.is_factor, term.variables)))
    return ((term, cells.group(term.variables)) for term in terms)


def lone_levels(cells: Cells, sums: SurveySums) -> Iterator[tuple[Term, Grouping, Bools]]:
    """Mark the levels of each term that lie in one sampled cluster, or else hold one case."""
    for term, groups in _levels_of_terms(cells):
        is_lone = groups.sum(cells.cases) <= 1 if sums.own else sums.are_in_one_cluster(groups)
        # A cluster that was selected with certainty has no sampling variance to measure.
        if (is_lone := is_lone & (groups.sum(sums.unsampled) > 0)).any():
            yield term, groups, is_lone


def _lone_cluster_notes(cells: Cells, sums: SurveySums) -> list[str]:
    if sums.own:
        return []
    for term, groups, is_lone in lone_levels(cells, sums):
        levels = cells.labels(term.variables, groups.keys)[is_lone & (groups.sum(cells.cases) > 1)]
        if len(levels):
            return [
                f"In {term.label}, {listing(levels)} {'lies' if len(levels) == 1 else 'each lie'} "
                f"in {sums.one_cluster}, which shows nothing of the variation between clusters. "
                "Errors and p-values that involve such a level can be far too small. Pool it with "
                "another, or leave it out with subset=."
            ]
    return []


def _fixed_total_notes(cells: Cells, sums: SurveySums) -> list[str]:
    if not isinstance(sums, ReplicateSums):
        return []
    for term, groups in _levels_of_terms(cells):
        if len(levels := cells.labels(term.variables, groups.keys)[sums.may_hide_few(groups)]):
            return [
                f"In {term.label}, the replicates vary the weights of {listing(levels)} less than "
                "the others', and keep their total fixed. Unless much of that population was "
                "sampled, such a level lies in only two to four clusters, and errors and p-values "
                "that involve it can be far too small. Pool it with another."
            ]
    return []


def few_clusters_notes(sums: SurveySums) -> list[str]:
    """Give the footnote on too few clusters, if it is needed."""
    if sums.own or min(sums.df, sums.n_clusters_used) >= FEW_CLUSTERS:
        return []
    shortage = (
        f"There are few clusters: the cases come from {sums.n_clusters_used:,.0f}, and the tests "
        f"have {sums.df:,g} df."
        if isinstance(sums, ClusterSums)
        else f"The replicates give the tests only {sums.df:,g} df."
    )
    return [
        f"{shortage} They then lose power, and intervals can be too narrow, most of all for a "
        "level that lies in only a few clusters."
    ]
