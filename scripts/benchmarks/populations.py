"""Simulated production lots, for the benchmark and for the calibration of pooled fits."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

LOT_SIZES = (60, 150, 400, 900, 2000)
HORIZON = 12.0


class Lot(NamedTuple):
    lives: np.ndarray
    age: float  # of all its units, when the data were taken
    log_stretch: float

    @property
    def rows(self) -> np.ndarray:
        """The columns are time, status and count."""
        failed = np.sort(self.lives[self.lives <= self.age])
        return np.array([*([time, 1, 1] for time in failed), [self.age, 0, len(self.lives) - len(failed)]])

    @property
    def to_come(self) -> int:
        return int(np.sum((self.lives > self.age) & (self.lives <= self.age + HORIZON)))


def population(random: np.random.Generator, count: int, scale: float, shape: float, effects: np.ndarray) -> list[Lot]:
    """Weibull lots that are 7 to 18 months old. `effects` are the logs of their stretches."""
    sizes, ages = random.choice(LOT_SIZES, count), 18.0 - np.arange(count) % 12
    return [
        Lot(scale * np.exp(effect) * random.weibull(shape, size), age, effect)
        for size, age, effect in zip(sizes, ages, effects, strict=True)
    ]


def write_lots(path: Path, count: int, seed: int) -> Path:
    random = np.random.default_rng(seed)
    lots = population(random, count, 500.0, 1.3, 0.5 * random.standard_normal(count))
    rows = np.vstack([np.insert(lot.rows, 0, number, axis=1) for number, lot in enumerate(lots)])
    np.savetxt(path, rows, "L%d,%.6f,%d,%d", header="lot,months,status,count", comments="")
    return path
