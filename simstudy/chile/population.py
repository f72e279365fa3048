"""A population held as counts, and case-control samples of individual records from it."""

from dataclasses import dataclass
from math import nan

import numpy as np

from simstudy.logistic.data import LogisticData


@dataclass(frozen=True)
class Population:
    """One entry for each municipality and year, whose women share their features and exposure."""

    features: np.ndarray
    pill: np.ndarray
    municipality: np.ndarray
    cases: np.ndarray
    controls: np.ndarray


@dataclass(frozen=True)
class Downsampling:
    """A design whose data sets are samples of the population in which `prevalence` are cases."""

    population: Population
    prevalence: float

    truth = nan

    def split(self, n: int) -> tuple[int, int]:
        """The numbers of cases and of controls."""
        cases = round(n * self.prevalence)
        return cases, n - cases

    def draw(self, n: int, rng: np.random.Generator) -> LogisticData:
        """Without replacement. Only the number taken from each entry is drawn, never a list."""
        population = self.population
        cases, controls = self.split(n)
        taken = [
            rng.multivariate_hypergeometric(population.cases, cases),
            rng.multivariate_hypergeometric(population.controls, controls),
        ]
        entries = np.concatenate([np.repeat(np.arange(len(counts)), counts) for counts in taken])
        return LogisticData(
            X=population.features[entries],
            y=np.repeat([1.0, 0.0], [cases, controls]),
            exposure=population.pill[entries],
            groups=population.municipality[entries],
        )
