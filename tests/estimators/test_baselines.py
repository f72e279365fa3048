import numpy as np
import pytest

from estimators import (
    DebiasedLasso,
    EstimationError,
    NaiveLasso,
    PlainLogistic,
    PostDoubleSelection,
)


@pytest.mark.parametrize("clustered", [False, True])
def test_plain_logistic_equals_statsmodels(data, clustered):
    sm = pytest.importorskip("statsmodels.api")
    X, y, exposure = data
    groups = np.arange(400) // 4 if clustered else None
    robust = {"cov_type": "HC0"}
    if clustered:
        robust = {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}
    peer = sm.Logit(y, sm.add_constant(np.column_stack([X, exposure]))).fit(disp=0, **robust)
    fit = PlainLogistic().fit(X, y, exposure=exposure, groups=groups)
    assert fit.estimate_ == pytest.approx(peer.params[-1], abs=1e-7)
    assert fit.se_ == pytest.approx(peer.bse[-1] * np.sqrt(100 / 99 if clustered else 1), abs=1e-7)


def test_a_weight_counts_as_copies_of_its_row(data):
    weights = 1 + np.arange(400) % 3
    X, y, exposure = (np.repeat(part, weights, axis=0) for part in data)
    copies = PlainLogistic().fit(X, y, exposure=exposure, groups=np.repeat(np.arange(400), weights))
    weighted = PlainLogistic().fit(*data[:2], exposure=data[2], sample_weight=weights)
    assert weighted.estimate_ == pytest.approx(copies.estimate_, abs=1e-7)
    assert weighted.se_ == pytest.approx(copies.se_ * np.sqrt(399 / 400), abs=1e-7)


@pytest.mark.parametrize("p", [70, 150])
def test_separation_is_an_error(make_data, p):
    X, y, exposure = make_data(n=100, p=p)
    with pytest.raises(EstimationError, match="separate"):
        PlainLogistic().fit(X, y, exposure=exposure)


@pytest.mark.parametrize("model", [NaiveLasso, PostDoubleSelection, DebiasedLasso])
def test_lasso_baselines_tend_to_maximum_likelihood(make_data, model):
    X, y, exposure = make_data(n=30_000, p=4)
    expected = PlainLogistic().fit(X, y, exposure=exposure)
    fit = model(random_state=0).fit(X, y, exposure=exposure)
    allowed = (0.6 if model is NaiveLasso else 0.1) * expected.se_
    assert fit.estimate_ == pytest.approx(expected.estimate_, abs=allowed)
    assert fit.se_ == pytest.approx(expected.se_, rel=0.15 if model is NaiveLasso else 0.02)
