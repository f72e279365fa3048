"""Each design against its stated model, on a large sample."""

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import norm, skew

from simstudy.logistic.designs import Clustered, DesignI, DesignII, DesignIII, DesignML, Stress

N = 200_000
DESIGNS = [
    DesignI(p=6),
    DesignI(p=6, effect=-1.0),
    DesignII(p=6),
    DesignII(p=6, interaction=-0.15, effect=0.0),
    DesignIII(p=6),
    DesignML(p=12),
    Clustered(p=4, cluster_size=2),
    Stress(p=5, r_curvature=1.0, m_curvature=1.0, correlation=0.8, spread=-3.0),
    Stress(p=5, exposure="binary", m_curvature=1.0),
    Stress(p=5, exposure="skewed", intercept=-2.0),
]


def draw(design):
    return design.draw(N, np.random.default_rng(0))


def assert_mean_zero(terms):
    z = terms.mean(axis=0) / terms.std(axis=0) * np.sqrt(len(terms))
    assert np.abs(z).max() < 4.2


@pytest.mark.parametrize("design", DESIGNS, ids=repr)
def test_the_true_nuisances_leave_no_signal(design):
    data = draw(design)
    X, y, exposure = data.X, data.y, data.exposure
    terms = np.column_stack([np.ones(N), design.r_terms(X)])
    probes = np.column_stack([terms, X, X**2, X[:, :1] * X[:, 1:]])
    risk = expit(design.truth * exposure + design.r(X))
    assert_mean_zero((y - risk)[:, None] * np.column_stack([probes, exposure, exposure**2]))
    assert_mean_zero(((exposure - design.m(X))[:, None] * probes)[y == 0])
    fitted = terms @ np.linalg.lstsq(terms, design.r(X))[0]
    np.testing.assert_allclose(fitted, design.r(X), atol=1e-9)


@pytest.mark.parametrize("design", [DesignI(p=6), DesignII(p=6)], ids=repr)
def test_the_normal_designs_have_the_appendixs_moments(design):
    data = draw(design)
    joint = np.column_stack([data.exposure, data.X])
    precision = np.diag([1.5, *[1.2] * 6])
    precision[0, 1:5] = precision[1:5, 0] = 0.2
    cases, controls = joint[data.y == 1], joint[data.y == 0]
    assert data.y.mean() == pytest.approx(0.5, abs=0.005)
    np.testing.assert_allclose(cases.mean(0), [0.4, -0.25, -0.25, 0, 0, 0, 0], atol=0.012)
    np.testing.assert_allclose(controls.mean(0), 0, atol=0.012)
    np.testing.assert_allclose(np.linalg.inv(np.cov(cases.T)), precision, atol=0.025)
    if isinstance(design, DesignII):
        precision[1:4, 1:4] += 0.075 * (1 - np.eye(3))
    np.testing.assert_allclose(np.linalg.inv(np.cov(controls.T)), precision, atol=0.025)


def test_design_i_has_the_stated_r_and_m():
    points = np.vstack([np.zeros(5), np.eye(5)])
    np.testing.assert_allclose(
        DesignI(p=5).r(points) + 0.155, [0, -0.22, -0.22, 0.08, 0.08, 0], atol=1e-12
    )
    np.testing.assert_allclose(DesignI(p=5).m(points), [0, *[-0.4 / 3] * 4, 0])


def test_design_iii_has_the_stated_covariance_and_exposure():
    data = draw(DesignIII(p=6))
    X, covariance = data.X, 0.5 * np.eye(6)
    covariance[:4, :4] += 0.15 * (1 - np.eye(4))
    np.testing.assert_allclose(np.cov(X.T), covariance, atol=0.006)
    terms = np.column_stack([X, X[:, 0] * X[:, 1], X[:, 0] * X[:, 2], X[:, 1] * X[:, 2]])
    coef, (squares,), *_ = np.linalg.lstsq(terms, data.exposure)
    np.testing.assert_allclose(coef, [*[0.15] * 4, 0, 0, *[0.075] * 3], atol=0.015)
    assert squares / N == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(DesignIII(p=5).r(np.eye(5)), [0.25, 0.25, 0.1, 0.1, 0])


def test_the_ml_design_has_the_stated_form():
    design = DesignML()
    data = draw(design)
    assert np.mean(np.abs(data.X) == 2) == pytest.approx(2 * norm.cdf(-2), abs=0.001)
    assert np.corrcoef(data.X[:, :2].T)[0, 1] == pytest.approx(0.2, abs=0.012)
    assert np.var(data.exposure - design.a(data.X)) == pytest.approx(1, abs=0.01)
    # The appendix's formulas, worked out at x_j = j / 10.
    point = np.arange(1, 21)[None] / 10
    assert design.a(point)[0] == pytest.approx(1.558291, abs=1e-5)
    assert design.r(point)[0] == pytest.approx(0.466589, abs=1e-5)


def test_the_stress_knobs_do_what_they_say():
    assert draw(Stress(p=5, intercept=-3.3)).y.mean() == pytest.approx(0.05, abs=0.005)
    correlations = np.corrcoef(draw(Stress(p=5, correlation=0.8)).X.T)[0]
    np.testing.assert_allclose(correlations, 0.8 ** np.arange(5), atol=0.01)
    design = Stress(p=5, exposure="skewed")
    data = draw(design)
    assert skew((data.exposure - design.m(data.X))[data.y == 0]) == pytest.approx(1.41, abs=0.08)
    assert logit(Stress(p=5, exposure="binary").m(np.ones((1, 5)))) == pytest.approx(0.5 * 5**0.5)


@pytest.mark.parametrize(
    "make", [lambda: DesignI(p=3), lambda: DesignII(interaction=-1), lambda: Stress(exposure="x")]
)
def test_impossible_parameters_are_refused(make):
    with pytest.raises(ValueError, match=r"must|keep"):
        make()
