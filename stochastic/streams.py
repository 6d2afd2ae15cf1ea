"""Random numbers addressed by name instead of drawn in sequence.

Each number is a hash of the seed, a microgrid's name, a purpose and some indices. So any subset
can be computed alone, in any order and in any process, and always comes out the same.
"""

from collections.abc import Iterable
from functools import cache
from hashlib import blake2b

import numpy as np

from gridnest_data.arrays import Floats, Ints

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _digest(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), "little")


_purpose = cache(_digest)


def stream_keys(seed: int, names: Iterable[str]) -> Ints:
    """One key for each name."""
    return np.array([_digest(f"{seed}:{name}") for name in names], dtype=np.uint64)


def branch(keys: Ints, *path: str | int | Ints) -> Ints:
    """The keys of independent streams below `keys`. Indices broadcast against them."""
    for part in path:
        index = np.uint64(_purpose(part)) if isinstance(part, str) else np.asarray(part)
        # The output function of SplitMix64, at position `index` of the stream that `keys` seeds.
        keys = keys + (np.atleast_1d(index).astype(np.uint64) + np.uint64(1)) * _GOLDEN
        keys ^= keys >> np.uint64(30)
        keys *= np.uint64(0xBF58476D1CE4E5B9)
        keys ^= keys >> np.uint64(27)
        keys *= np.uint64(0x94D049BB133111EB)
        keys ^= keys >> np.uint64(31)
    return keys


def uniform(keys: Ints, *path: str | int | Ints) -> Floats:
    """Uniform numbers strictly between 0 and 1."""
    return ((branch(keys, *path) >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def correlated(keys: Ints, common: Ints, correlation: float) -> Ints:
    """Each of `keys`, replaced by `common` with probability √correlation.

    Whatever is drawn from the results keeps its distribution, and any two have that correlation.
    """
    return np.where(uniform(keys, "follows") < np.sqrt(correlation), common, keys)


def rounded(counts: Floats, keys: Ints) -> Ints:
    """Whole numbers whose expectation is `counts`, so that many small loads keep their total."""
    return np.floor(np.round(counts, 9) + uniform(keys)).astype(np.int64)
