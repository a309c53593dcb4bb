"""The published tables that the examples use."""

from importlib import resources as _resources

import pandas as _pd

from catformula import errors as _errors

__all__ = ["catalog", "load"]

_OWEN = "Owen, 'Lecture 14: Categorical data', Stat 200, Stanford University"
_CATALOG = {
    "move": (
        "4,518 US citizens' wish to move for a job, by race, gender and location",
        "Move ~ Race + Gender + Location",
        "D'Ambra, Crisci and Sarnacchiaro (2015), 'A generalized analysis of the dependence "
        "structure by means of ANOVA', Table 3",
    ),
    "kenton": (
        "Sales of a cereal in 19 stores, under four package designs",
        "Sales ~ factor(Design)",
        "Kutner et al., 'Applied Linear Statistical Models', 5th edition, Table 16.1, as given in "
        "Stein, 'ANOVA as a Linear Model'",
    ),
    "va_deaths": (
        "Deaths per 1,000 in Virginia in 1940, by age, gender and residence",
        "Rate ~ Age + Gender",
        "Molyneaux, Gilliam and Florant (1947), as given in R's VADeaths and used in Minka, "
        "'Response tables'",
    ),
    "tea": ("Fisher's tea tasting, with all eight cups judged rightly", "Guess ~ Poured", _OWEN),
    "doctors": (
        "Made-up outcomes of two doctors' patients, which show Simpson's paradox",
        "Outcome ~ Doctor | Condition",
        _OWEN,
    ),
}


def load(name: str) -> _pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : {"move", "kenton", "va_deaths", "tea", "doctors"}
        Which one. In a table of counts they are in the column ``count``.

    Returns
    -------
    pandas.DataFrame
        A fresh copy, with its ``description`` and ``source`` in ``attrs``.

    See Also
    --------
    catalog

    Examples
    --------
    >>> import catformula as cf
    >>> cf.datasets.load("kenton").head(2)
       Sales  Design  Store
    0     11       1      1
    1     17       1      2
    """
    if not isinstance(name, str) or name not in _CATALOG:
        advice = _errors.suggestion(name, _CATALOG)
        raise _errors.OptionError(f"There is no data set {name!r}. {advice}")
    with _resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        frame = _pd.read_csv(file)
    if name == "doctors":  # Owen's order, which makes the rates those of survival
        frame["Outcome"] = _pd.Categorical(frame["Outcome"], ["Lived", "Died"])
    description, _, source = _CATALOG[name]
    frame.attrs.update(description=description, source=source)
    return frame


def catalog() -> _pd.DataFrame:
    """List the bundled data sets.

    Returns
    -------
    pandas.DataFrame
        Indexed by name, with a ``description``, a ``formula`` to try, and the ``source``.

    See Also
    --------
    load

    Examples
    --------
    >>> import catformula as cf
    >>> cf.datasets.catalog()["formula"]["move"]
    'Move ~ Race + Gender + Location'
    """
    columns = ["description", "formula", "source"]
    return _pd.DataFrame.from_dict(_CATALOG, "index", columns=columns).rename_axis("name")
