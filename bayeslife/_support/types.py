"""Type aliases shared by the package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A number, a NumPy array, a PyTensor variable or a traced node, whichever the back end works on.
Value: TypeAlias = Any
