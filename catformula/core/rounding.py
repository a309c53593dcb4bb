"""How much of a sum of squares can be rounding error. Nothing that small is tested."""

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
