"""Type aliases shared by every layer."""

import os
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

FilePath: TypeAlias = str | os.PathLike[str]
Missing: TypeAlias = Literal["drop", "raise", "level"]
