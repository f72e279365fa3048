import numpy as np
import pytest
from scipy.special import expit


@pytest.fixture
def make_data():
    """(X, y, exposure) from a confounded linear model with effect 0.5."""

    def make(n=400, p=8, seed=0, binary=False):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((n, p))
        index = 0.6 * X[:, 0] - 0.4 * X[:, 1]
        exposure = 1.0 * (rng.random(n) < expit(index)) if binary else index + rng.normal(size=n)
        y = 1.0 * (rng.random(n) < expit(0.5 * exposure + 0.5 * X[:, 0] + 0.4 * X[:, 2] - 0.2))
        return X, y, exposure

    return make


@pytest.fixture
def data(make_data):
    return make_data()
