"""Case-control downsampling, which changes only the intercept of a logistic model."""

import numpy as np


def controls_for(cases: int, prevalence: float) -> int:
    return round(cases * (1 - prevalence) / prevalence)


def keep_rows(y: np.ndarray, prevalence: float, rng: np.random.Generator) -> np.ndarray:
    """Every case, and controls at random until the cases make up `prevalence`, as a mask."""
    keep = y == 1
    controls = np.flatnonzero(~keep)
    count = min(controls_for(int(keep.sum()), prevalence), len(controls))
    keep[rng.choice(controls, count, replace=False)] = True
    return keep
