"""Array types shared by all packages."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The aliases document the dtype. NumPy's stubs lose it in most arithmetic, so it is not checked.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Texts: TypeAlias = NDArray[Any]
