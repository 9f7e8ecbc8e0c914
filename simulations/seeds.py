"""Random numbers for a study, whichever process draws them and in whatever order."""

import zlib

import numpy as np


def generators(cell, panels, attempt=0):
    """Give each panel a seed that depends only on its cell and number."""
    key = zlib.crc32(repr(tuple(cell)).encode())
    return (np.random.default_rng([key, attempt, number]) for number in range(panels))
