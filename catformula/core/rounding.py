"""Keep rounding error out of results: it is never tested, and never decides a comparison."""

from typing import Any

import numpy as np

from catformula.core.thresholds import STORAGE_ERROR, ZERO_SUM_OF_SQUARES
from catformula.core.types import Floats


def rounding_variance(values: Floats, shift: float) -> Floats:
    """Bound the squared rounding error of some values, from which `shift` has been subtracted.

    The calculations lose digits in proportion to the shifted values. The data was itself rounded in
    proportion to its full size, which is why 0.1 + 0.2 is not 0.3.
    """
    return ZERO_SUM_OF_SQUARES * np.square(values) + (STORAGE_ERROR * (values + shift)) ** 2


def without_noise(values: Floats, noise: Floats | float) -> Floats:
    """Replace by zero the values that are no larger in size than `noise`."""
    return np.where(np.abs(values) <= noise, 0.0, values)


def widen_floats(values: Any) -> Floats:
    """Convert floats to double precision, each as the shortest decimal that it stands for.

    A single-precision 0.2 would otherwise become 0.200000003, which is more than 0.2.
    """
    wide: Floats = values.astype(float)
    if values.dtype.itemsize >= wide.dtype.itemsize:
        return wide
    least = np.finfo(values.dtype).precision
    with np.errstate(all="ignore"):
        pending = np.flatnonzero(wide % 1 > 0)
        for digits in range(least, least + 4):
            scales = 10 ** (digits - 1 - np.floor(np.log10(np.abs(wide[pending]))))
            rounded = np.round(wide[pending] * scales) / scales
            is_same = rounded.astype(values.dtype) == values[pending]
            wide[pending[is_same]], pending = rounded[is_same], pending[~is_same]
    return wide
