"""The rule for what collapsing the strata does to a difference in rates. See docs/tables.md."""

from typing import Any

import numpy as np

from catformula._pvalues import chi2_tail
from catformula._typing import Floats
from catformula.contingency.cmh import cmh_statistic
from catformula.contingency.strata import is_informative

VERDICTS = ("reversed", "created", "hidden", "unchanged", "incomparable")

_ROUNDING = 1e-12


def judge_pair(counts: Floats, mix: Floats, alpha: float) -> dict[str, Any]:
    """Compare the second of two groups with the first.

    `counts` is by stratum, group, and (event, other); `mix` weighs the strata.
    """
    sizes = counts.sum(axis=2)
    pooled = float(np.diff(counts[:, :, 0].sum(axis=0) / sizes.sum(axis=0))[0])
    pvalue_pooled = _pearson_pvalue(counts.sum(axis=0, keepdims=True))
    shared = sizes.all(axis=1)
    if not shared.any():
        return _row(pooled, np.nan, pvalue_pooled, np.nan, "incomparable")
    within = np.diff(counts[shared, :, 0] / sizes[shared], axis=1)[:, 0]
    weights = mix[shared] / mix[shared].sum()
    standardized = float(weights @ within)
    informative = counts[is_informative(counts)]
    pvalue_within = chi2_tail(*cmh_statistic(informative)) if len(informative) else 1.0

    signs, pooled_sign = {_sign(difference) for difference in within} - {0}, _sign(pooled)
    is_pooled_clear, is_within_clear = pvalue_pooled < alpha, pvalue_within < alpha
    if (pooled_sign and signs == {-pooled_sign}) or (
        is_pooled_clear and is_within_clear and _sign(standardized) == -pooled_sign
    ):
        verdict = "reversed"
    elif (pooled_sign and not signs) or (
        is_pooled_clear and not is_within_clear and abs(standardized) < abs(pooled) / 2
    ):
        verdict = "created"
    elif (not pooled_sign and len(signs) == 1) or (
        not is_pooled_clear
        and (is_within_clear or _pearson_pvalue(counts) < alpha)
        and abs(pooled) < weights @ np.abs(within) / 2
    ):
        verdict = "hidden"
    else:
        verdict = "unchanged"
    return _row(pooled, standardized, pvalue_pooled, pvalue_within, verdict)


def _row(*values: Any) -> dict[str, Any]:
    names = ("pooled", "standardized", "pvalue_pooled", "pvalue_within", "verdict")
    return dict(zip(names, values, strict=True))


def _sign(difference: float) -> int:
    return 0 if abs(difference) < _ROUNDING else int(np.sign(difference))


def _pearson_pvalue(counts: Floats) -> float:
    """Test a stack of 2 x 2 tables by the sum of their chi-squares."""
    a, b, c, d = counts[is_informative(counts)].reshape(-1, 4).T
    statistics = (a + b + c + d) * (a * d - b * c) ** 2 / ((a + b) * (c + d) * (a + c) * (b + d))
    return chi2_tail(float(statistics.sum()), len(a)) if len(a) else 1.0
