"""The order of a factor's levels, and their scores: for trends and ordered responses."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from catformula.core.factor import (
    MISSING_LEVEL,
    Factor,
    find_level,
    is_off_scale,
    natural_key,
    plain_words,
)
from catformula.core.guesses import (
    ABOVE_WORDS,
    BAND_WORDS,
    BELOW_WORDS,
    BIPOLAR_SCALES,
    MAGNITUDE_WORDS,
    OPEN_ENDED_WORDS,
    SCALES,
    ZERO_WORDS,
)
from catformula.core.notes import Notes, method_note
from catformula.core.thresholds import NEGLIGIBLE
from catformula.core.types import Floats, Ints
from catformula.core.value_codes import describe_stray_codes
from catformula.errors import DataError, DataWarning, OptionError, listing

ALPHABETICAL = "alphabetical"
_SCALE, _VALUES = "a common scale", "their values"
_MOST_SHOWN = 12
_WHERE_SCORES_GO = "in trend() or trend_test()."

_NUMBER = re.compile(
    r"(?:(?<![\w)\]])(?<![\d%] )[-−])?"
    r"(?:(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|(?<![\w.])\.\d+)(?:e[-+]\d+|k\b)?"
)
_THOUSANDS_SPACE = re.compile(r"(?<=\d)\s(?=\d{3}\b)")
# These match intervals as cut() writes them, whose comma is not a thousands separator.
_LIMIT = r"\s*([-+]?(?:inf|\d*\.?\d+(?:e[-+]?\d+)?))\s*"
_INTERVAL = re.compile(rf"[(\[]{_LIMIT},{_LIMIT}[)\]]")
_CLOCK = re.compile(r"(?:[0-2]\d|[7-9]):\d\d")  # a bare 1:30 may be after noon
# A label that starts with its code. On a scale whose ends alone are labelled, most are bare codes.
_CODE = re.compile(r"\(?(-?\d+)\s*(?:(?:[.)=:(]|[-–]\s)\s*[^\d\s]|$)")
_CODE_PREFIX = re.compile(r"^\W*\d+\W+")
_POINT = re.compile(r"(?:^-)?[0-9]{1,9}")
_YEAR = re.compile(r"(?:19|20)\d\d")
Scores: TypeAlias = Sequence[float] | Mapping[Any, float] | pd.Series | None


@dataclass(frozen=True)
class LevelOrder:
    """The order of some levels, and where it came from.

    Attributes
    ----------
    levels, ranks
        The levels as the factor has them, and each one's place in the order, from 0.
    source
        How the order was found, in words.
    numbers
        The levels' numeric values or value codes, if they have any.
    caveat
        Why the order may not be the one that is meant.
    """

    levels: pd.Index
    ranks: Ints
    source: str
    numbers: Floats | None = None
    caveat: str | None = None

    @property
    def is_known(self) -> bool:
        """Whether the order has any basis other than alphabetical sorting."""
        return self.source != ALPHABETICAL

    @property
    def scores(self) -> Floats:
        """Each level's numeric value if it has one, or else its rank, counted from 1."""
        return self.ranks + 1.0 if self.numbers is None else self.numbers

    @property
    def in_order(self) -> pd.Index:
        """The levels from lowest to highest."""
        return self.levels[np.argsort(self.ranks)]

    @property
    def off_scale(self) -> list[Any]:
        """The levels, such as "Don't know", that have no place in any order."""
        return [level for level in self.levels if is_off_scale(level)]

    def __str__(self) -> str:
        return describe_order(self.in_order, _MOST_SHOWN)


def describe_order(levels: pd.Index, most: int | None = None) -> str:
    """List some ordered levels, with signs between them that agree with their words."""
    labels = [str(level) for level in levels]
    if most and len(labels) > most:
        labels[most - 2 : -1] = ["..."]
    return (" > " if direction_of(levels) < 0 else " < ").join(labels)


def direction_of(levels: pd.Index, scales: Iterable[Mapping[str, int]] = SCALES) -> int:
    """Give 1 if the words of a rating scale run from least to most, -1 if back, and otherwise 0."""
    words = [plain_words(_CODE_PREFIX.sub("", str(x))) for x in levels if not is_off_scale(x)]
    for scale in scales:
        if len(words) > 1 and all(word in scale for word in words):
            steps = set(np.sign(np.diff([scale[word] for word in words])))
            return int(steps.pop()) if len(steps) == 1 else 0
    return 0


def find_order(factor: Factor) -> LevelOrder:
    """Find the order of a factor's levels.

    Numeric values come first, then a declared order, then labels that read as ranges or as a rating
    scale. Failing those, the order is alphabetical.
    """
    levels, as_listed = factor.levels, np.arange(factor.n_levels)
    if levels.dtype.kind in "iuf":
        numbers = np.asarray(levels, dtype=float)
        return LevelOrder(levels, _ranks(numbers), _VALUES, numbers)
    if factor.scores is not None:
        return LevelOrder(levels, _ranks(factor.scores), "their codes", factor.scores)
    if levels.inferred_type in ("boolean", "date", "datetime", "datetime64", "period", "interval"):
        return LevelOrder(levels, _ranks(levels), _VALUES)

    labels = [str(level) for level in levels]
    read = _read_labels(levels)
    # astype("category") and factor(x) sort the labels, so categories in sorted order are no
    # evidence that the user chose that order.
    is_sorted = labels in (sorted(labels), sorted(labels, key=natural_key))
    if factor.kind == "ordered" or (factor.kind == "category" and not is_sorted):
        on_scale: Any = [] if read is None else read.ranks[[not is_off_scale(x) for x in levels]]
        caveat = None
        if len(set(np.sign(np.diff(on_scale)))) > 1:
            caveat = f"their words suggest {read}"
        return LevelOrder(levels, as_listed, "as declared", caveat=caveat)
    if read is not None:
        return read
    ranks = _ranks([*map(natural_key, labels)]) if factor.kind == "dictionary" else as_listed
    return LevelOrder(levels, ranks, ALPHABETICAL, caveat="it is only alphabetical")


def is_plainly_ordered(factor: Factor) -> bool:
    """Tell whether three or more levels are declared ordered, or are those of a rating scale."""
    read = _read_labels(factor.levels)
    is_declared = factor.kind == "ordered" and factor.scores is None
    return factor.n_levels > 2 and (is_declared or (read is not None and read.source == _SCALE))


def levels_along_line(factor: Factor) -> pd.Index:
    """List the levels that a line in a plot may join, in order; none if they are only names.

    Neither the codes behind a file's labels nor the listing of plain categories shows an order.
    """
    order, read = find_order(factor), _read_labels(factor.levels)
    is_declared = factor.kind == "ordered" and factor.scores is None
    has_values = order.source == _VALUES
    is_ordered = is_declared or has_values or read is not None
    return (
        order.in_order.difference(order.off_scale, sort=False) if is_ordered else factor.levels[:0]
    )


def middle_of_scale(levels: pd.Index) -> float:
    """Find the position among some ordered levels that is neither for nor against.

    On a scale from one word to its opposite that is the neutral answer, even if no one chose it or
    an end of the scale. On any other it is halfway.
    """
    words = [plain_words(level) for level in levels]
    for scale in BIPOLAR_SCALES:
        if all(word in scale for word in words):
            sides = np.sign([scale[word] - scale["neutral"] for word in words])
            first = 1 if sides[0] > sides[-1] else -1
            return float(np.sum(sides == first) + (np.sum(sides == 0) - 1) / 2)
    return (len(levels) - 1) / 2


def require_order(
    name: str, factor: Factor, notes: Notes, example: str | None = None
) -> LevelOrder:
    """Find the order of a response, refusing one that is unknown or has a level off its scale."""
    order = find_order(factor)
    if off_scale := order.off_scale:
        condition = " & ".join(f"{name} != {str(level)!r}" for level in off_scale)
        raise DataError(
            f"{listing(off_scale)} has no place on the scale of {name}. Leave it out with "
            f"subset={condition!r}, or analyse the levels as unordered."
        )
    declared = f"factor({name}, levels=c('low', 'middle', 'high'))"
    if not order.is_known and factor.n_levels > 2:
        raise DataError(
            f"The order of {name} is not known: its levels are {listing(factor.levels)}. Give it "
            f"from lowest to highest, as in {example or declared}, "
            "or as an ordered Categorical."
        )
    if order.is_known and order.caveat:
        notes.warn(DataWarning, f"{name} is taken in the order {order}, but {order.caveat}.")
    return order


def _read_labels(levels: pd.Index) -> LevelOrder | None:
    """Order the labels by what they say; those off the scale go last."""
    is_off = np.array([is_off_scale(level) for level in levels], dtype=bool)
    labels = [str(level).casefold().strip() for level in levels[~is_off]]
    for source, keys in _readings(labels) if len(labels) > 1 else ():
        if len(set(keys)) == len(keys):
            ranks = np.empty(len(levels), dtype=np.intp)
            ranks[~is_off], ranks[is_off] = _ranks(keys), np.arange(len(keys), len(levels))
            return LevelOrder(levels, ranks, source)
    return None


def scale_points(labels: Sequence[str]) -> list[int] | None:
    """Give each label's number, if they are the points of a scale on which some are bare numbers.

    Each label must hold one whole number, and those must run on by one.
    """
    points = [int(found[0]) for x in labels if len(found := _POINT.findall(x)) == 1]
    if len(points) < len(labels) or not any(map(_POINT.fullmatch, labels)):
        return None
    return points if sorted(points) == list(range(min(points), min(points) + len(points))) else None


def _readings(labels: Sequence[str]) -> Iterable[tuple[str, Sequence[Any]]]:
    codes = [int(match[1]) for match in map(_CODE.match, labels) if match]
    if len(codes) == len(labels):
        yield "the numbers in their labels", codes
    if points := scale_points(labels):
        yield "the numbers in their labels", points
    labels = [_THOUSANDS_SPACE.sub("", _INTERVAL.sub(r"\1 to \2", label)) for label in labels]
    numbered = [label for label in labels if label not in ZERO_WORDS]
    if numbered and _are_comparable(numbered):
        bands = [_band(label) for label in labels]
        if _open_ends_are_outermost(labels, bands):
            yield "the numbers in their labels", bands
    words = [plain_words(label) for label in labels]
    for scale in SCALES:
        if all(word in scale for word in words):
            yield _SCALE, [scale[word] for word in words]


def _are_comparable(labels: Sequence[str]) -> bool:
    """Tell whether each label is a number or a range, and all are in one unit."""
    found = [_NUMBER.findall(label) for label in labels]
    # "6 months" and "1 year" are in different units, and so are "50k" and "1 million".
    units = {BAND_WORDS.sub("", _NUMBER.sub(" ", label)) for label in labels} - {""}
    has_magnitude = [bool(MAGNITUDE_WORDS.search(label)) for label in labels]
    if not all(found) or len(units) > 1 or len(set(has_magnitude)) > 1:
        return False
    if _is_ambiguous(labels):
        return False
    if all(map(_CLOCK.fullmatch, labels)) or _are_numbers_or_ranges(labels):
        return True
    # In other labels, such as dates, the first number need not be the most significant. They can be
    # sorted only if just one of the numbers varies, or if all start with a year.
    varying = [numbers for numbers in zip_longest(*found) if len(set(numbers)) > 1]
    return len(varying) == 1 or all(_YEAR.fullmatch(numbers[0]) for numbers in found)


def _is_ambiguous(labels: Sequence[str]) -> bool:
    """Spot fractions, decimal commas, a 12-hour clock, and points that may mark thousands."""
    text = "\n".join(labels)
    if re.search(r"\b[1-9]\d{0,2}\.\d{3}\b", text) and re.search(r"(?<![.\d])\d{3}", text):
        return True
    return bool(re.search(r"(?<![\d/])\d\d?/\d|\d,\d\d?(?!\d)|\d ?[ap]m\b", text))


def _are_numbers_or_ranges(labels: Sequence[str]) -> bool:
    """Tell whether every label with several numbers is a range, and no two ranges overlap."""
    bands = sorted(_band(label) for label in labels if len(_NUMBER.findall(label)) > 1)
    if not all(len(band) == 3 and band[0] <= band[2] for band in bands):
        return False
    return all(lower[2] <= higher[0] for lower, higher in pairwise(bands))


def _open_ends_are_outermost(labels: Sequence[str], bands: Sequence[tuple[float, ...]]) -> bool:
    """Check that no closed range lies below an "under 500", or above a "2.500 or more"."""
    ranges = [band for band in bands if len(band) > 2]
    for label, band in zip(labels, bands, strict=True):
        if len(band) == 2 and BELOW_WORDS.search(label) and any(other < band for other in ranges):
            return False
        if (
            len(band) == 2
            and OPEN_ENDED_WORDS.search(label)
            and any(other > band for other in ranges)
        ):
            return False
    return True


def _band(label: str) -> tuple[float, ...]:
    """Make a key that sorts "<18" before "18-34", and that before ">34" or "35+"."""
    found = [text.replace(",", "").replace("−", "-") for text in _NUMBER.findall(label)]
    numbers = [float(text.removesuffix("k")) * (1000 if "k" in text else 1) for text in found]
    if not numbers:
        return (-np.inf,)
    if (
        len(numbers) == 2
        and "k" in found[1]
        and "k" not in found[0]
        and numbers[0] * 1000 < numbers[1]
    ):
        numbers[0] *= 1000  # as in "10-20k"
    side = -1 if BELOW_WORDS.search(label) else 1 if ABOVE_WORDS.search(label) else 0
    return numbers[0], side, *numbers[1:]


def _ranks(keys: Any) -> Ints:
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))


def level_scores(name: str, factor: Factor, scores: Scores, notes: Notes) -> Floats:
    """Give each level its score. Note the order, and warn if it may not be the one meant."""
    cautions = Notes()
    if scores is not None:
        values = _given_scores(name, factor.levels, scores)
        order = LevelOrder(factor.levels, np.argsort(np.argsort(values)), "as given")
        if by_label("scores", scores, factor.levels) is None:
            is_column = getattr(scores, "name", None) is not None
            _check_positions(name, order, find_order(factor), is_column, cautions)
    elif MISSING_LEVEL in list(factor.levels):
        raise OptionError(
            f"The level {MISSING_LEVEL} has no place in the order. Fit with missing='drop', or "
            "give scores."
        )
    else:
        order = find_order(factor)
        values = _with_gaps(factor, order)
        cautions.warn(DataWarning, *_score_warnings(name, factor, order, values))
    shown = [f"{value:g}" for value in np.sort(values)]
    scored = ", ".join(shown if len(shown) <= 12 else [*shown[:3], "...", shown[-1]])
    note = f"The order of {name} is {order} ({order.source}), scored {scored}."
    # A reader who is told to doubt the scores must see them.
    notes.add(note if cautions else method_note(note), *cautions)
    return values


def _with_gaps(factor: Factor, order: LevelOrder) -> Floats:
    """Score the levels by their places, among which an empty level of the scale keeps its own."""
    if order.numbers is not None or factor.all_levels is None:
        return order.scores
    scale = [x for x in factor.all_levels if x in factor.levels or not is_off_scale(x)]
    whole = find_order(Factor(factor.codes, pd.Index(scale, tupleize_cols=False), factor.kind))
    ranks = whole.ranks[whole.levels.get_indexer(factor.levels)]
    is_same_order = whole.is_known and np.array_equal(_ranks(ranks), order.ranks)
    return ranks - ranks.min() + 1.0 if is_same_order else order.scores


def _score_warnings(name: str, factor: Factor, order: LevelOrder, scores: Floats) -> list[str]:
    """Say why the scores that were chosen for the levels may not be those that are meant."""
    if order.off_scale:
        return [
            f"{name} is scored in the order {order}, but {listing(order.off_scale)} has no place "
            "in it. Leave that level out with subset=, or give scores."
        ]
    if factor.n_levels <= 2 or order.numbers is not None:
        return describe_stray_codes(name, factor.with_codes(np.arange(factor.n_levels)))
    if order.caveat:
        example = {str(level): rank for rank, level in enumerate(factor.levels[:2], 1)}
        return [
            f"{name} is scored in the order {order}, but {order.caveat}. If that is wrong, give a "
            f"score for each level: scores={str(example)[:-1]}, ...}}, {_WHERE_SCORES_GO}"
        ]
    amounts = _amounts(order.in_order)
    if amounts is None or abs(np.corrcoef(amounts, np.sort(scores))[0, 1]) > 1 - NEGLIGIBLE:
        return []
    pairs = zip(map(str, order.in_order), amounts, strict=True)
    meant = ", ".join(f"{level!r}: {amount:.10g}" for level, amount in pairs)
    return [
        f"{name} is scored by its order, but the numbers in its labels are spaced otherwise. For a "
        f"trend in those numbers, give scores={{{meant}}}, {_WHERE_SCORES_GO}"
    ]


def _amounts(levels: pd.Index) -> Floats | None:
    """Read labels such as "10 mg" as numbers; None unless they differ only in one number.

    The lowest level may have no number, as a placebo has none, and then counts as 0.
    """
    labels = [_THOUSANDS_SPACE.sub("", str(level).casefold().strip()) for level in levels]
    numbered = labels[not _NUMBER.search(labels[0]) :]
    units = {_NUMBER.sub("", label, 1).strip().removesuffix("s") for label in numbered}
    if len(units - {""}) > 1 or not all(map(_NUMBER.search, numbered)) or _is_ambiguous(numbered):
        return None
    amounts = np.array([0] * (len(labels) - len(numbered)) + [_band(x)[0] for x in numbered])
    is_open = any(BELOW_WORDS.search(x) or OPEN_ENDED_WORDS.search(x) for x in numbered)
    return amounts if np.ptp(amounts) and not is_open else None


def by_label(option: str, given: Any, levels: Sequence[Any]) -> dict[int, Any] | None:
    """Map each level's position to its value in a dict or a labelled Series.

    Return None if the values are not labelled, and so must be matched by position.
    """
    if not isinstance(given, Mapping | pd.Series):
        return None
    positions = [find_level(label, levels) for label, _ in given.items()]
    if None in positions and isinstance(getattr(given, "index", None), pd.RangeIndex):
        return None
    found = {}
    for position, (label, value) in zip(positions, given.items(), strict=True):
        if position is None or position in found:
            problem = "is not a level" if position is None else "is named twice"
            raise OptionError(
                f"In {option}, {label!r} {problem}. The levels are {listing(levels)}."
            )
        found[position] = value
    return found


def _check_positions(
    name: str, given: LevelOrder, found: LevelOrder, is_column: bool, notes: Notes
) -> None:
    """Warn if a list of scores seems to be meant for the levels in another order."""
    if found.is_known and not _is_monotonic(found.ranks) and _is_monotonic(given.ranks):
        problem = f"their order seems to be {found}"
    elif is_column and not (found.is_known and np.array_equal(given.ranks, found.ranks)):
        problem = "it is a column, whose rows may be in another order"
    else:
        return
    notes.warn(
        DataWarning,
        f"scores was matched to the levels of {name} as they are listed, which gives {given}, but "
        f"{problem}. Give the scores as a dict by level.",
    )


def _is_monotonic(ranks: Ints) -> bool:
    return len(set(np.sign(np.diff(ranks)))) <= 1


def _given_scores(name: str, levels: pd.Index, scores: Any) -> Floats:
    if (found := by_label("scores", scores, levels)) is not None:
        if lacking := [level for i, level in enumerate(levels) if i not in found]:
            raise OptionError(f"scores lacks {listing(lacking)}. Give each level of {name} one.")
        scores = [found[position] for position in range(len(levels))]
    try:
        values = np.asarray(scores, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(levels),) or len(np.unique(values[np.isfinite(values)])) < len(levels):
        raise OptionError(
            f"scores must be {len(levels)} different numbers: a dict by level, or a list in the "
            f"order {listing(levels)}."
        )
    return values
