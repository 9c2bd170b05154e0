"""The types that several folders share. Input that has not been checked yet is an `object`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

#: One real number that holds everywhere, or an array of them.
Reals: TypeAlias = float | np.ndarray
#: The same, where they may be complex.
Numbers: TypeAlias = complex | np.ndarray
#: A user's function of arrays. Which arguments it takes is read from its parameters' names.
UserFunction: TypeAlias = Callable[..., ArrayLike]
#: What a user may give for a quantity that varies: numbers, a formula or a function.
Given: TypeAlias = ArrayLike | str | UserFunction
#: A JSON object, as files and checkpoints hold them. `json` itself says no more of what it reads.
Record: TypeAlias = dict[str, Any]
