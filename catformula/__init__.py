"""ANOVA for categorical data, from R-style formulas.

The names in ``__all__`` are the public interface. Every other module is private.
"""

import importlib as _importlib
import typing as _typing

from catformula._version import __version__
from catformula.errors import (
    CatformulaError,
    CatformulaWarning,
    DataError,
    DesignError,
    FormulaError,
    LimitError,
    MissingExtraError,
    OptionError,
)

__all__ = [
    "AovResults",
    "BackfitResults",
    "CatanovaResults",
    "CatformulaError",
    "CatformulaWarning",
    "ChiSquareResults",
    "CmhResults",
    "DataError",
    "DesignError",
    "FisherResults",
    "FormulaError",
    "HypothesisTest",
    "LimitError",
    "MissingExtraError",
    "MnscaResults",
    "OptionError",
    "RatioResults",
    "SimpsonResults",
    "SimpsonScreen",
    "Summary",
    "__version__",
    "aov",
    "backfit",
    "catanova",
    "chisq_test",
    "cmh_test",
    "datasets",
    "effects_plot",
    "fisher_test",
    "format_table",
    "g_test",
    "long_counts",
    "mosaic_plot",
    "odds_ratio",
    "profile_plot",
    "read_data",
    "risk_ratio",
    "rtable",
    "scan_data",
    "simpson",
    "xtabs",
]

if _typing.TYPE_CHECKING:
    from catformula import datasets
    from catformula._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # Loading on first use lets the command print its help without importing NumPy.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name == "datasets":
            return _importlib.import_module("catformula.datasets")
        return getattr(_importlib.import_module("catformula._public"), name)

    def __dir__() -> list[str]:
        return __all__
