"""Type aliases shared by every layer."""

import os
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

FilePath: TypeAlias = str | os.PathLike[str]
Missing: TypeAlias = Literal["drop", "raise", "level"]
Env: TypeAlias = Mapping[str, Any] | None
Coding: TypeAlias = Literal["treatment", "sum", "helmert", "diff", "poly"]
# A public function is given the number in place of a Roman numeral: see `habits.SPELLINGS`.
AnovaType: TypeAlias = Literal[1, 2, 3, "I", "II", "III"]
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
Mix: TypeAlias = Literal["equal", "proportional"]
