"""Plain logistic regression on everyone: a check that shares no code with the estimators."""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

from simstudy.chile.population import Population


@dataclass(frozen=True)
class CensusFit:
    cases: int
    controls: int
    municipalities: int
    estimate: float
    se: float
    clustered_se: float


def fit_census(population: Population) -> CensusFit:
    """The counts are the likelihood's weights, so no woman needs a row of her own."""
    cases, women = population.cases, population.cases + population.controls
    X = np.column_stack([population.pill, np.ones(len(women)), scale(population.features)])
    model = LogisticRegression(C=np.inf, solver="newton-cholesky", fit_intercept=False, tol=1e-10)
    model.fit(np.vstack([X, X]), np.repeat([1, 0], len(X)), np.append(cases, population.controls))
    risk = model.predict_proba(X)[:, 1]

    covariance = np.linalg.pinv((X.T * (women * risk * (1 - risk))) @ X, hermitian=True)
    influence = np.bincount(population.municipality, (cases - women * risk) * (X @ covariance[0]))
    clusters = len(np.unique(population.municipality[women > 0]))
    return CensusFit(
        cases=int(cases.sum()),
        controls=int(population.controls.sum()),
        municipalities=clusters,
        estimate=float(model.coef_[0, 0]),
        se=float(np.sqrt(covariance[0, 0])),
        clustered_se=float(np.sqrt(influence @ influence * clusters / max(clusters - 1, 1))),
    )
