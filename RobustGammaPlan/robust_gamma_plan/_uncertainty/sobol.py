"""Scrambled Sobol points in six dimensions.

SciPy has the same ones, and is their test oracle, but importing them would take a tenth of a plan's time.
Joe and Kuo, SIAM J Sci Comput 30:2635 (2008); Matoušek, J Complexity 14:527 (1998).
"""

import numpy as np

from .._arrays import Floats

BITS = 30
# For each dimension after the first: a primitive polynomial's bits, and the first direction numbers.
SEEDS = ((0b11, [1]), (0b111, [1, 3]), (0b1011, [1, 3, 1]), (0b1101, [1, 1, 1]), (0b10011, [1, 1, 3, 3]))


def sobol_points(count: int, rng: np.random.Generator) -> Floats:
    """In the unit cube, [point, dimension]."""
    places, (own,) = np.arange(BITS), rng.spawn(1)
    numbers = np.array([[1] * BITS, *(_continued(*seed) for seed in SEEDS)])
    digits = (numbers << (BITS - 1 - places))[:, None] >> (BITS - 1 - places[:, None]) & 1
    shifts = own.integers(2, size=(len(numbers), BITS, 1), dtype=np.uint32)[:, ::-1]
    mixers = np.tril(own.integers(2, size=digits.shape, dtype=np.uint32), -1) + np.eye(BITS)
    gray = (np.arange(count) ^ np.arange(count) >> 1) >> places[:, None] & 1
    return (0.5 ** (places + 1) @ ((mixers @ digits @ gray + shifts).astype(int) & 1)).T


def _continued(polynomial: int, first: list[int]) -> list[int]:
    numbers, degree = list(first), len(first)
    while len(numbers) < BITS:
        new = numbers[-degree]
        for back in range(1, degree + 1):
            new ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
        numbers.append(new)
    return numbers
