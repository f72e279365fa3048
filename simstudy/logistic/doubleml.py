"""DoubleML's estimator of the same model, as a baseline. It needs the `doubleml` extra."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from lightgbm import LGBMClassifier, LGBMRegressor

from simstudy.logistic.data import LogisticData
from simstudy.protocols import Estimate


class DoubleML:
    """`DoubleMLLPLR` with untuned LightGBM learners, and its own Wald interval."""

    def __init__(
        self, trees: int = 100, leaves: int = 4, learning_rate: float = 0.1, level: float = 0.95
    ):
        if find_spec("doubleml") is None:
            raise ValueError("DoubleML is not installed. Run: pip install 'doubleml>=0.11.4'")
        self.boosting = {
            "n_estimators": trees,
            "num_leaves": leaves,
            "learning_rate": learning_rate,
        }
        self.level = level

    def fit(self, data: LogisticData, rng: np.random.Generator) -> Estimate:
        from doubleml import DoubleMLData, DoubleMLLPLR

        settings: dict[str, Any] = self.boosting | {
            "n_jobs": 1,
            "verbosity": -1,
            "deterministic": True,
            "force_row_wise": True,
        }
        classifier, regressor = LGBMClassifier(**settings), LGBMRegressor(**settings)
        binary = np.isin(data.exposure, (0, 1)).all()
        # DoubleML draws its folds from NumPy's global generator.
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(rng.integers(2**32))  # noqa: NPY002
        try:
            model = DoubleMLLPLR(
                DoubleMLData.from_arrays(data.X, data.y, data.exposure),
                ml_M=classifier,
                ml_t=regressor,
                ml_m=classifier if binary else regressor,
                error_on_convergence_failure=True,
            ).fit()
        finally:
            np.random.set_state(state)  # noqa: NPY002
        low, high = model.confint(level=self.level).iloc[0]
        return Estimate(float(model.coef[0]), float(model.se[0]), low, high, float(model.pval[0]))
