"""Read the contrasts that a user asks for as weights on the levels of a family."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from catformula.core import limits
from catformula.core.factor import Factor
from catformula.core.level_order import find_order, level_scores
from catformula.core.notes import Notes, method_note
from catformula.core.types import Floats, Ints
from catformula.errors import DataWarning, OptionError, listing
from catformula.linear.blocks import row_products
from catformula.linear.codings import degree_name, orthogonal_polynomials
from catformula.linear.marginal_means import Family, level_pairs, level_position

_MOST_DEGREES = 6
_FORMS = (
    "Give 'poly', 'consecutive', 'pairwise', or a dict from each contrast's name to its weights, "
    "such as {'high - low': {'low': -1, 'high': 1}}."
)


def contrast_weights(
    contrasts: Any, family: Family, factors: Mapping[str, Factor], notes: Notes
) -> tuple[list[Any], Floats]:
    """Return the contrasts' names and their weights. `factors` are those of the family, by name."""
    if isinstance(contrasts, str):
        return _of_kinds([contrasts] * len(factors), family, factors, notes)
    if isinstance(contrasts, list | tuple) and any(isinstance(kind, str) for kind in contrasts):
        return _of_kinds(contrasts, family, factors, notes)
    named = _by_name(contrasts)
    weights = np.array([_vector(name, given, family) for name, given in named.items()])
    is_unbalanced = np.abs(weights.sum(axis=1)) > 1e-9 * np.abs(weights).sum(axis=1)
    _describe_lists(named, weights, family, notes)
    if unbalanced := [name for name, flag in zip(named, is_unbalanced, strict=True) if flag]:
        notes.add(
            f"The weights of {listing(unbalanced)} do not add up to 0, so that is a weighted sum "
            "of the levels and not a comparison."
        )
    return list(named), weights


def _of_kinds(
    kinds: Sequence[Any], family: Family, factors: Mapping[str, Factor], notes: Notes
) -> tuple[list[Any], Floats]:
    """Make a kind of contrasts for each factor, and multiply them."""
    for kind in (kind for kind in kinds if kind not in ("poly", "consecutive", "pairwise")):
        raise OptionError(f"There are no contrasts called {kind!r}. {_FORMS}")
    if len(kinds) != len(factors):
        raise OptionError(f"Name one kind of contrasts, or one for each of {listing(factors)}.")
    labels = [family.levels.get_level_values(name) for name in factors]
    if math.prod(own.nunique() for own in labels) != len(family.levels):
        raise OptionError(
            f"{kinds[0]!r} needs the levels of one factor, or of factors that are crossed. Name "
            "the outer one as by=, or give weights of your own."
        )
    names = []
    weights: Floats = np.ones((1, len(family.levels)))
    for kind, own, (name, factor) in zip(kinds, labels, factors.items(), strict=True):
        present = factor.narrowed_to(factor.levels[factor.levels.isin(own)])
        if present.n_levels < 2:
            return [], np.empty((0, len(family.levels)))
        own_names, rows = (
            _polynomials(name, present, notes) if kind == "poly" else _differences(present, kind)
        )
        limits.COMPARISONS.check(len(weights) * len(rows), "The contrasts would compare")
        names.append(own_names)
        weights = row_products(rows.T[present.levels.get_indexer(own)], weights.T).T
    if len(factors) > 1:
        notes.add(
            method_note(
                f"Each contrast is a product of those of {', '.join(factors)}, in that order."
            )
        )
        names = [[f"({name})" if " - " in name else name for name in own] for own in names]
    return [":".join(parts) for parts in product(*names)], weights


def _describe_lists(named: dict[Any, Any], weights: Floats, family: Family, notes: Notes) -> None:
    """Show which level got which weight, in the contrasts that gave them by position."""
    is_crossed = family.levels.nlevels > 1
    labels = [":".join(map(str, level)) if is_crossed else level for level in family.levels]
    listed = {n: w for (n, given), w in zip(named.items(), weights, strict=True) if _is_list(given)}
    for name, own in listed.items():
        parts = (f"{weight:+.4g} {x}" for weight, x in zip(own, labels, strict=True) if weight)
        notes.add(method_note(f"The weights of {listing([name])} are {', '.join(parts)}."))
    if listed and is_crossed:
        notes.warn(
            DataWarning,
            f"A list of weights follows the cells in the order {listing(labels)}, where the last "
            "factor varies fastest. In R's emmeans the first does, so a list copied from R tests "
            f"another contrast. To be sure, give them by label, as in {{{labels[0]!r}: 1, ...}}.",
        )


def _is_list(given: Any) -> bool:
    if not isinstance(given, pd.Series):
        return not isinstance(given, Mapping)
    # pandas also makes a RangeIndex of labels such as 1, 2 and 3.
    return isinstance(given.index, pd.RangeIndex) and given.index.equals(pd.RangeIndex(len(given)))


def _by_name(contrasts: Any) -> dict[Any, Any]:
    """Accept several named or unnamed contrasts, or one alone."""
    if isinstance(contrasts, pd.DataFrame):
        return dict(contrasts.iterrows())
    is_named = isinstance(contrasts, Mapping)
    if not isinstance(contrasts, Mapping | list | tuple | np.ndarray | pd.Series) or not len(
        contrasts
    ):
        raise OptionError(f"Cannot read the contrasts {contrasts!r}. {_FORMS}")
    items = list(contrasts.values() if isinstance(contrasts, Mapping) else contrasts)
    if all(np.isscalar(item) for item in items):
        return {"c1": contrasts}
    return dict(contrasts) if is_named else {f"c{i}": item for i, item in enumerate(items, 1)}


def _vector(name: Any, given: Any, family: Family) -> Floats:
    weights: Any = given
    if not _is_list(given):
        weights = [0] * len(family.levels)
        positions = [
            level_position(f"In {name!r}, level", x, family.levels) for x, _ in given.items()
        ]
        if len(set(positions)) < len(positions):
            raise OptionError(f"The contrast {name!r} names one level twice.")
        for position, (_, weight) in zip(positions, given.items(), strict=True):
            weights[position] = weight
    try:
        vector = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (len(family.levels),) or not np.isfinite(vector).all():
        raise OptionError(
            f"The contrast {name!r} needs {len(family.levels)} numbers, for the levels "
            f"{listing(family.levels)} in that order. Or give its weights by label, in a dict."
        )
    if not vector.any():
        raise OptionError(f"Every weight of the contrast {name!r} is 0.")
    return vector


def _polynomials(name: str, factor: Factor, notes: Notes) -> tuple[list[Any], Floats]:
    scores = level_scores(name, factor, None, notes)
    degree = min(len(scores) - 1, _MOST_DEGREES)
    names = [degree_name(power) for power in range(1, degree + 1)]
    unit = orthogonal_polynomials(scores, degree).T
    whole = [row for row in map(_as_whole_numbers, unit) if row is not None]
    if len(whole) == degree:
        notes.add(method_note(f"Each contrast of {name} has the smallest whole weights."))
        return names, np.array(whole)
    notes.add(method_note(f"The weights of each contrast of {name} have a sum of squares of 1."))
    return names, unit


def _as_whole_numbers(weights: Floats) -> Floats | None:
    """Scale to the smallest whole numbers, as textbooks print them, if there are any."""
    multiples = np.outer(
        np.arange(1, 1000), weights / np.abs(weights[np.abs(weights) > 1e-9]).min()
    )
    are_whole = np.abs(multiples - multiples.round()).max(axis=1) < 1e-7
    return multiples[np.argmax(are_whole)].round() if are_whole.any() else None


def _differences(factor: Factor, kind: str) -> tuple[list[Any], Floats]:
    """Subtract from each level the one before it, or for "pairwise" each one before it."""
    order = find_order(factor)
    labels, rows = order.in_order, np.eye(factor.n_levels)[np.argsort(order.ranks)]
    later: Ints
    earlier: Ints
    later, earlier = np.arange(1, len(labels)), np.arange(len(labels) - 1)
    if kind == "pairwise":
        later, earlier, _ = level_pairs(labels)
    names = [f"{a} - {b}" for a, b in zip(labels[later], labels[earlier], strict=True)]
    return names, rows[later] - rows[earlier]
