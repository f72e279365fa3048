"""Mean against trimmed mean, when a share of the data are outliers."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from simstudy import Estimate


@dataclass(frozen=True)
class Contaminated:
    share: float
    truth: float = 0.0

    def draw(self, n, rng):
        scale = np.where(rng.random(n) < self.share, 10, 1)
        return rng.normal(self.truth, scale)


@dataclass(frozen=True)
class TrimmedMean:
    trim: float

    def fit(self, data, rng):
        cut, ordered = int(self.trim * len(data)), np.sort(data)
        kept = ordered[cut : len(data) - cut]
        winsorised = ordered.clip(kept[0], kept[-1])
        se = winsorised.std(ddof=1) * np.sqrt(len(data)) / len(kept)
        margin = stats.t.ppf(0.975, len(kept) - 1) * se
        return Estimate(kept.mean(), se, kept.mean() - margin, kept.mean() + margin)
