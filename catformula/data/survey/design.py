"""`Survey`, which states a design by the names of its columns."""

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

import numpy as np

from catformula.core.habits import explains_keywords
from catformula.core.options import check_choice
from catformula.data.tally import FIRST_MISSING, Request, Tally
from catformula.errors import DataError, OptionError, counted, listing

COLUMN_FIELDS = ("weights", "cluster", "strata", "fpc")
ReplicateMethod = Literal["brr", "jackknife", "sdr", "bootstrap"]
_ONLY_WITH_REPLICATES = ("method", "fay", "scale", "df")
_STRATIFIED = "method='jackknife' with scale=, which is 1 if each stratum gives one replicate"
# What other programs call the methods.
_METHOD_ADVICE = {
    **{method: f"method={method!r}" for method in get_args(ReplicateMethod)},
    "fay": "method='brr' with fay=, such as fay=0.5",
    **dict.fromkeys(["jk", "jk1", "jknife"], "method='jackknife'"),
    **dict.fromkeys(["jk2", "jkn"], _STRATIFIED),
    **dict.fromkeys(["acs", "successive-difference"], "method='sdr'"),
    **dict.fromkeys(["subbootstrap", "mrbbootstrap"], "method='bootstrap'"),
    "other": "the constant as scale=, with no method",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Survey:
    """The design of a sample, to pass as ``survey=``. Each column is optional.

    Attributes
    ----------
    weights : str
        The column of sampling weights. Their scale changes no tau and no test.
    cluster : str
        The column of first-stage clusters. The same label in two strata is two clusters.
    strata : str
        The column of strata.
    fpc : str
        For sampling without replacement: each stratum's number of clusters in the population (of
        cases, if there are no clusters), or its sampling fraction. Without `weights` it also
        gives the weights.
    single_cluster : {"raise", "center", "certain"}
        What to do with a stratum of one cluster: refuse it, measure it against the whole sample
        (which is conservative), or take it as chosen with certainty, so that it adds no variance.
    replicates : str or list of str
        The columns of replicate weights, which take the place of clusters and strata. A string is
        a regular expression, such as ``"^PWGTP[0-9]+$"``, that is searched for in the names.
    method : {"brr", "jackknife", "sdr", "bootstrap"}
        How the R replicates were made. A variance is the sum of their estimates' squared departures
        from the full sample's, times 1 / (R (1 - fay)^2), (R - 1) / R, 4 / R or 1 / (R - 1).
    fay : float
        Fay's factor, for ``"brr"``; 0 if not given.
    scale : float or list of float
        The constant to use in place of the method's. A stratified jackknife has one for each
        replicate, in the order of `replicates` or else of the data's columns.
    df : float
        The design's degrees of freedom, with replicates; R - 1 if not given.

    See Also
    --------
    catanova, aov, proportions

    References
    ----------
    - Rao and Scott (1984), "On chi-squared tests for multiway contingency tables with cell
      proportions estimated from survey data".

    Examples
    --------
    >>> import catformula as cf
    >>> cf.Survey(weights="wt", cluster="town").cluster
    'town'
    >>> cf.Survey(weights="w", replicates="^rep", method="brr", fay=0.5)
    Survey(weights='w', replicates='^rep', method='brr', fay=0.5)
    """

    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None
    fpc: str | None = None
    single_cluster: Literal["raise", "center", "certain"] = "raise"
    replicates: str | Sequence[str] | None = None
    method: ReplicateMethod | None = None
    fay: float | None = None
    scale: float | Sequence[float] | None = None
    df: float | None = None

    def __post_init__(self) -> None:
        check_choice("single_cluster", self.single_cluster, ("raise", "center", "certain"))
        for field in COLUMN_FIELDS:
            if not isinstance(value := getattr(self, field), str | None):
                raise OptionError(
                    f"Survey({field}=) takes one column's name, not a {type(value).__name__}. For "
                    "several stages of clusters, name the first."
                )
        if self.replicates is None:
            for name in (x for x in _ONLY_WITH_REPLICATES if getattr(self, x) is not None):
                raise OptionError(f"{name}= goes with the columns of replicates= (--replicates).")
            return
        # Lists become tuples, so that a design cannot change after it is stated.
        object.__setattr__(self, "replicates", _pattern_or_names(self.replicates))
        if isinstance(self.scale, Iterable) and not isinstance(self.scale, str):
            object.__setattr__(self, "scale", tuple(self.scale))
        self._check_columns_beside_replicates()
        self._check_method()
        self._check_constants()

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        given = (f"{field.name}={value!r}" for field, value in values if value != field.default)
        return f"Survey({', '.join(given)})"

    def _check_columns_beside_replicates(self) -> None:
        given = [name for name in ("cluster", "strata", "fpc") if getattr(self, name) is not None]
        for name in given + ["single_cluster"] * (self.single_cluster != "raise"):
            raise OptionError(
                "Replicate weights already allow for the clusters, the strata and any finite "
                f"population. Give either replicates= or {name}=, not both."
            )
        if self.weights is None:
            raise OptionError(
                "Replicates are compared with the full sample, so name its column of weights too: "
                "weights= (--survey-weights)."
            )

    def _check_method(self) -> None:
        methods = get_args(ReplicateMethod)
        if self.method is None and self.scale is None:
            raise OptionError(
                f"Say how the replicates were made, with method= (--method): {listing(methods)}. "
                "The survey's documentation gives it, or else the constant for scale=."
            )
        advice = _METHOD_ADVICE.get(str(self.method).lower())
        if advice and self.method not in methods:
            raise OptionError(f"There is no method {self.method!r}. Write {advice}.")
        if self.method is not None:
            check_choice("method", self.method, methods)
        if self.fay is not None and self.method != "brr":
            raise OptionError("fay= goes with method='brr' only.")

    def _check_constants(self) -> None:
        if self.fay is not None and not (_is_number(self.fay) and 0 <= self.fay < 1):
            raise OptionError(f"fay must be at least 0 and below 1, such as 0.5, not {self.fay!r}.")
        if self.df is not None and not (_is_number(self.df) and self.df >= 1):
            raise OptionError(f"df must be a number of at least 1, not {self.df!r}.")
        scales: Any = self.scale if isinstance(self.scale, tuple) else [self.scale]
        if self.scale is not None and not (
            all(_is_number(scale) and scale >= 0 for scale in scales) and any(scales)
        ):
            raise OptionError("scale must be a positive number, or a list with one per replicate.")


Survey.__init__ = explains_keywords(Survey.__init__)  # type: ignore[method-assign]


def grouping_columns(survey: Survey | None) -> list[str]:
    """List the design's columns that rows are grouped by."""
    names = (survey.strata, survey.cluster, survey.fpc) if survey else ()
    return [name for name in names if name is not None]


def _pattern_or_names(replicates: Any) -> str | tuple[str, ...]:
    if isinstance(replicates, str):
        try:
            re.compile(replicates)
        except re.error as error:
            raise OptionError(
                f"replicates={replicates!r} is not a regular expression: {error}. Write one such "
                "as '^rep[0-9]+$', or list the columns."
            ) from None
        return replicates
    if np.ndim(replicates) < 2 and isinstance(replicates, Iterable):
        names = tuple(replicates)
        if all(isinstance(name, str) for name in names):
            return tuple(map(str, names))
    raise OptionError(
        "replicates takes the columns' names: a list, or a regular expression in a string."
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def refuse_missing(survey: Survey, request: Request, whole: Tally) -> None:
    """Refuse a missing weight, cluster or stratum."""
    missing = {name: whole.keys[name].is_missing for name in grouping_columns(survey)}
    if survey.weights:
        missing[survey.weights] = whole.status == FIRST_MISSING + request.value_columns.index(
            survey.weights
        )
    for name, is_missing in missing.items():
        if is_missing.any():
            raise DataError(
                f"The survey's column {name!r} is missing in "
                f"{counted(whole.sums['rows'][is_missing].sum(), 'row')}. Fill them in, or remove "
                "those rows from the data if they are no part of the sample."
            )
