"""The HD estimator as section 6 uses it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simstudy.fit.basis import expand_basis
from simstudy.logistic.data import LogisticData
from simstudy.logistic.methods import HD
from simstudy.protocols import Estimate


class BasisHD(HD):
    """HD on the features, their pairwise products and their splines."""

    def fit(
        self, data: LogisticData, rng: np.random.Generator, cache: dict[Any, Any] | None = None
    ) -> Estimate:
        basis = expand_basis(pd.DataFrame(data.X)).to_numpy()
        return super().fit(replace(data, X=basis), rng, cache)
