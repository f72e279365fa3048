"""What a design and an estimator must provide to run in a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Any, Protocol

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """One estimator's answer for one estimand on one data set."""

    estimate: float
    se: float = nan
    ci_low: float = nan
    ci_high: float = nan
    p_value: float = nan
    diagnostics: Mapping[str, float | int | str] = field(default_factory=dict)


class Design(Protocol):
    """A way to draw data sets, with the true value of what is estimated."""

    @property
    def truth(self) -> float | Mapping[str, float]:
        """The true value, or one for each named estimand."""

    def draw(self, n: int, rng: np.random.Generator) -> Any:
        """Return a data set of size `n`, using `rng` for all randomness."""


class Estimator(Protocol):
    """A way to analyse one data set.

    `fit` may declare two further keyword arguments, which the runner then supplies:

    - `cache`: a dict shared by the estimators of one replicate, to reuse work. A result must not
      depend on what it holds.
    - `oracle`: the design itself. Only an estimator that is meant to see the truth declares it.
    """

    def fit(self, data: Any, rng: np.random.Generator) -> Estimate | Mapping[str, Estimate]:
        """Return the estimate, or one for each named estimand."""
