"""ANOVA for categorical data, from R-style formulas.

The names in ``__all__`` are the public interface. Every other module is private.
"""

import importlib as _importlib
import typing as _typing

from catformula.core.version import __version__
from catformula.errors import (
    CatformulaError,
    CatformulaWarning,
    DataError,
    DataWarning,
    DesignError,
    FormulaError,
    LimitError,
    MissingExtraError,
    OptionError,
    ReaderWarning,
    StatisticalWarning,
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
    "DataWarning",
    "Description",
    "DesignError",
    "FisherResults",
    "FormulaError",
    "GofResults",
    "HypothesisTest",
    "LimitError",
    "LoglinResults",
    "McNemarResults",
    "MissingExtraError",
    "MnscaResults",
    "OptionError",
    "RatioResults",
    "ReaderWarning",
    "SimpsonResults",
    "SimpsonScreen",
    "StatisticalWarning",
    "Summary",
    "Survey",
    "TrendResults",
    "__version__",
    "aov",
    "apa",
    "association",
    "backfit",
    "bartlett_test",
    "box_plot",
    "catanova",
    "chisq_test",
    "cmh_test",
    "codebook",
    "correspondence",
    "datasets",
    "describe",
    "effects_plot",
    "fisher_test",
    "format_table",
    "g_test",
    "gof_test",
    "interaction_plot",
    "kruskal_test",
    "levene_test",
    "loglin",
    "long_counts",
    "mcnemar_test",
    "mosaic_plot",
    "odds_ratio",
    "pairwise_plot",
    "profile_plot",
    "proportions",
    "proportions_plot",
    "read_data",
    "risk_difference",
    "risk_ratio",
    "rtable",
    "scan_data",
    "screen",
    "simpson",
    "trend_test",
    "welch_test",
    "xtabs",
]

if _typing.TYPE_CHECKING:
    from catformula import datasets
    from catformula.categorical.catanova import catanova
    from catformula.categorical.mnsca import MnscaResults
    from catformula.categorical.plots import proportions_plot
    from catformula.categorical.results import CatanovaResults
    from catformula.categorical.screen import screen
    from catformula.contingency.association import association
    from catformula.contingency.chisquare import ChiSquareResults, chisq_test, g_test
    from catformula.contingency.cmh import CmhResults, cmh_test
    from catformula.contingency.fisher import FisherResults, fisher_test
    from catformula.contingency.goodness_of_fit import GofResults, gof_test
    from catformula.contingency.loglinear import LoglinResults, loglin, mosaic_plot
    from catformula.contingency.mcnemar import McNemarResults, mcnemar_test
    from catformula.contingency.proportions import proportions
    from catformula.contingency.ratios import RatioResults, odds_ratio, risk_difference, risk_ratio
    from catformula.contingency.simpson import SimpsonResults, SimpsonScreen, simpson
    from catformula.contingency.trend import TrendResults, trend_test
    from catformula.contingency.xtabs import long_counts, xtabs
    from catformula.data.codebook import codebook
    from catformula.data.sources.files import scan_data
    from catformula.data.survey.design import Survey
    from catformula.descriptive.correspondence import correspondence
    from catformula.descriptive.describe import describe
    from catformula.descriptive.results import Description
    from catformula.display.summary import Summary, format_table
    from catformula.files.reader import read_data
    from catformula.inference.hypothesis import HypothesisTest
    from catformula.numeric.aov import aov
    from catformula.numeric.backfitting import BackfitResults, backfit
    from catformula.numeric.group_tests import bartlett_test, kruskal_test, levene_test, welch_test
    from catformula.numeric.plots import box_plot, effects_plot
    from catformula.numeric.response_tables import profile_plot, rtable
    from catformula.numeric.results import AovResults
    from catformula.results.plots import interaction_plot, pairwise_plot
    from catformula.writeup.apa import apa
else:
    # Loading on first use lets the command print its help without importing NumPy.
    _NAMES_BY_MODULE = {
        "categorical.catanova": ["catanova"],
        "categorical.mnsca": ["MnscaResults"],
        "categorical.plots": ["proportions_plot"],
        "categorical.results": ["CatanovaResults"],
        "categorical.screen": ["screen"],
        "contingency.association": ["association"],
        "contingency.chisquare": ["ChiSquareResults", "chisq_test", "g_test"],
        "contingency.cmh": ["CmhResults", "cmh_test"],
        "contingency.fisher": ["FisherResults", "fisher_test"],
        "contingency.goodness_of_fit": ["GofResults", "gof_test"],
        "contingency.loglinear": ["LoglinResults", "loglin", "mosaic_plot"],
        "contingency.mcnemar": ["McNemarResults", "mcnemar_test"],
        "contingency.proportions": ["proportions"],
        "contingency.ratios": ["RatioResults", "odds_ratio", "risk_difference", "risk_ratio"],
        "contingency.simpson": ["SimpsonResults", "SimpsonScreen", "simpson"],
        "contingency.trend": ["TrendResults", "trend_test"],
        "contingency.xtabs": ["long_counts", "xtabs"],
        "data.codebook": ["codebook"],
        "data.sources.files": ["scan_data"],
        "data.survey.design": ["Survey"],
        "descriptive.correspondence": ["correspondence"],
        "descriptive.describe": ["describe"],
        "descriptive.results": ["Description"],
        "display.summary": ["Summary", "format_table"],
        "files.reader": ["read_data"],
        "inference.hypothesis": ["HypothesisTest"],
        "numeric.aov": ["aov"],
        "numeric.backfitting": ["BackfitResults", "backfit"],
        "numeric.group_tests": ["bartlett_test", "kruskal_test", "levene_test", "welch_test"],
        "numeric.plots": ["box_plot", "effects_plot"],
        "numeric.response_tables": ["profile_plot", "rtable"],
        "numeric.results": ["AovResults"],
        "results.plots": ["interaction_plot", "pairwise_plot"],
        "writeup.apa": ["apa"],
    }

    def __getattr__(name: str) -> object:
        if name == "datasets":
            return _importlib.import_module("catformula.datasets")
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(_importlib.import_module(f"catformula.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
