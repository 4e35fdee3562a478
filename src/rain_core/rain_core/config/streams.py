"""Random streams. Each purpose has its own, so that no part's draws shift another's."""

import zlib

import numpy as np


def random_stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), index])
