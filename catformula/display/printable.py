"""What every result can do with its summary: print it, and write it into a report."""

import inspect
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

from catformula.core.habits import ATTRIBUTE_ADVICE, explains_keywords
from catformula.core.types import FilePath
from catformula.display.report import Findings, write_report
from catformula.display.summary import Chart, Summary


class Printable(ABC):
    """A result that prints its summary, in a terminal or a notebook, and can write a report."""

    def __init_subclass__(cls) -> None:
        for name, member in inspect.getmembers_static(cls, inspect.isfunction):
            if name[0] != "_" and not hasattr(member, "__wrapped__"):
                setattr(cls, name, explains_keywords(member))

    # If a type checker saw __getattr__, it would accept any misspelt attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in ATTRIBUTE_ADVICE:
                raise AttributeError(
                    f"A result has no attribute {name!r}. {ATTRIBUTE_ADVICE[name]}"
                )
            return object.__getattribute__(self, name)

    @abstractmethod
    def summary(self) -> Summary:
        """Lay the result out."""

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    def report(self, path: FilePath, **options: Any) -> Path:
        """Write one self-contained HTML page with the data, tables, plots and footnotes.

        Parameters
        ----------
        path : str or path
            The file. If writing fails, a file that is already there stays whole.
        **options
            Those of ``summary``.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> import catformula as cf
        >>> cf.chisq_test([[75, 25], [80, 20]]).report("table.html").name
        'table.html'
        """
        return write_report(path, self.summary(**options), self._findings(**options))

    def _findings(self) -> Findings | list[Chart]:
        """Give what a report adds to the summary."""
        return []


def findings_of(result: Printable, **options: Any) -> Findings | list[Chart]:
    """Give what a result's report adds to its summary."""
    return result._findings(**options)  # noqa: SLF001
