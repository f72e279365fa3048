"""The steps of the HD estimator: section 3.1 of the paper, and its numerical appendix."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.equation import Solution
from estimators.errors import EstimationError
from estimators.lasso.losses import Calibration
from estimators.lasso.selection import LassoFit, fit_at
from estimators.lasso.solver import Problem
from estimators.leverage import leverage
from estimators.regressions import Regressions
from estimators.roots import find_root
from estimators.scores import (
    EfficientScore,
    RobustScore,
    Score,
    log_psi_optimal,
    log_psi_simple,
    log_tilt_binary,
    log_tilt_shifted,
)

UNDERSMOOTHING = 0.5
MAX_ALTERNATIONS = 200


@dataclass
class HDSteps:
    """One run of the procedure. `fits` collects its regressions, and `nuisances` their values."""

    regressions: Regressions
    correction: str
    fits: dict[str, LassoFit] = field(default_factory=dict)
    nuisances: dict[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.sample = self.regressions.sample
        initial = self.regressions.outcome()
        self._strong = self._strong_for_y = initial.strong[:-1]
        if self.correction == "refit":
            initial = initial.relax(initial.strong)
        self.fits["initial"] = initial
        self._initial_beta, self._initial_r = self.regressions.beta_and_r(initial)

    def efficient(self) -> Solution:
        sample, r = self.sample, self._initial_r
        fit = self._fit_h()
        h = self.regressions.exposure_mean(fit.coef @ sample.columns)
        self.nuisances.update(r=r, h=h)
        score = EfficientScore(
            sample.y, sample.exposure, sample.weights, sample.exposure - h, r, self._initial_beta
        )
        used = fit.support | self.fits["initial"].support[:-1]
        return self._solve(score, self._initial_beta, [(used, fit.problem.weights)])

    def robust(self, optimal_psi: bool, joint: bool) -> Solution:
        r = self._initial_r
        pilot = self._fit_h() if self.correction == "refit" else None
        log_psi = log_psi_simple(r)
        m, link_slope = self._fit_m(log_psi, pilot)
        beta = find_root(self._score(m, r, log_psi), self._initial_beta)
        if optimal_psi:
            # The weights of m's regression must be the score's, so it is fitted again.
            log_psi = log_psi_optimal(r, self._log_tilt(m, beta))
            m, link_slope = self._fit_m(log_psi, pilot)
            beta = find_root(self._score(m, r, log_psi), beta)
        calibrate = self._calibrate_jointly if joint else self._calibrate
        score, beta = calibrate(m, link_slope, log_psi, beta)
        self.nuisances.update(r=score.r, m=m)

        m_columns = self.fits["m"].support | (False if pilot is None else pilot.support)
        r_fit = self.fits["r"]
        r_columns = r_fit.support | (False if pilot is None or joint else self._strong_for_y)
        regressions = [
            (m_columns, self._control_weights(log_psi) * link_slope),
            (r_columns, r_fit.problem.curvature(r_fit.coef)),
        ]
        return self._solve(score, beta, regressions)

    def _fit_h(self) -> LassoFit:
        """Regress A on X over all rows, with weights M(1 - M)."""
        initial = self.fits["initial"]
        fit = self._exposure_fit("h", np.maximum(initial.problem.curvature(initial.coef), 1e-300))
        if self.correction == "refit":
            self._strong = self._strong | fit.strong
            fit = fit.relax(self._strong | fit.support)
        self.fits["h"] = fit
        return fit

    def _fit_m(self, log_psi: Floats, pilot: LassoFit | None) -> tuple[Floats, Floats]:
        """`equ:lasso:m`, shrinking toward `pilot` if there is one. Return m and g'."""
        offset = None if pilot is None else pilot.coef @ self.sample.columns
        fit = self._exposure_fit("m", self._control_weights(log_psi), offset)
        if pilot is not None:
            fit = fit.relax(self._strong)
        self.fits["m"] = fit
        eta = fit.coef @ self.sample.columns + (0.0 if offset is None else offset)
        return self.regressions.exposure_mean(eta), self.regressions.link.slope(eta)

    def _exposure_fit(self, name: str, weights: Floats, offset: Floats | None = None) -> LassoFit:
        fit = self.regressions.exposure(name, weights, offset)
        if self.correction == "undersmooth" and name not in self.regressions.fixed:
            return fit_at(fit.problem, UNDERSMOOTHING * fit.penalty, fit.coef)
        return fit

    def _calibrate(
        self, m: Floats, link_slope: Floats, log_psi: Floats, beta: float
    ) -> tuple[RobustScore, float]:
        """`equ:lasso:r` at the preliminary beta, and the score of `equ:lasso:beta`.

        A refitted initial r is a better point to shrink toward than zero.
        """
        sample = self.sample
        log_weight = log_psi + self._initial_r
        weights = sample.weights * np.exp(log_weight) * link_slope
        pilot = self._initial_r if self.correction == "refit" else 0.0
        offset = beta * sample.exposure + pilot
        problem = Problem(Calibration(), sample.columns, sample.y, weights, offset)
        self.fits["r"] = self.regressions.lasso("r", problem)
        r = self.fits["r"].coef @ sample.columns + pilot
        return self._score(m, r, log_weight - r), beta

    def _calibrate_jointly(
        self, m: Floats, link_slope: Floats, log_psi: Floats, beta: float
    ) -> tuple[RobustScore, float]:
        """Alternate between the two lines of `equ:dant:r` until both hold.

        The first line is the KKT condition of the calibration loss for -gamma, with cases and
        controls exchanged and each case weighted by exp(-beta A).
        """
        sample = self.sample

        def problem_at(beta: float) -> Problem:
            log_weight = log_psi - sample.y * beta * sample.exposure
            weights = sample.weights * np.exp(log_weight - log_weight.max()) * link_slope
            return Problem(Calibration(), sample.columns, 1 - sample.y, weights)

        fit = self.regressions.lasso("r", problem_at(beta))
        for _ in range(MAX_ALTERNATIONS):
            score = self._score(m, -fit.coef @ sample.columns, log_psi)
            previous, beta = beta, find_root(score, beta)
            if abs(beta - previous) * sample.exposure_sd < 1e-8:
                self.fits["r"] = fit
                return score, beta
            fit = fit_at(problem_at(beta), fit.penalty, fit.coef)
        raise EstimationError("beta and gamma did not settle jointly. Try joint=False.")

    def _control_weights(self, log_psi: Floats) -> Floats:
        return (1 - self.sample.y) * self.sample.weights * np.exp(log_psi + self._initial_r)

    def _log_tilt(self, m: Floats, beta: float) -> Floats:
        exposure = self.sample.exposure
        if self.sample.binary_exposure:
            return log_tilt_binary(m, beta, exposure.min(), exposure.max())
        return log_tilt_shifted(m, beta, exposure - m, self.sample.weights * (1 - self.sample.y))

    def _score(self, m: Floats, r: Floats, log_psi: Floats) -> RobustScore:
        sample = self.sample
        return RobustScore(
            sample.y, sample.exposure, sample.weights, sample.exposure - m, r, log_psi
        )

    def _solve(self, score: Score, start: float, fitted: list[tuple[Mask, Floats]]) -> Solution:
        """`fitted` has the columns and row weights of the regressions that shrank the terms."""
        sample = self.sample
        solution = Solution(score, find_root(score, start), sample.groups)
        if self.correction == "none":
            return solution
        shrinkage = np.ones(sample.n)
        for columns, weights in fitted:
            columns = np.append(True, columns[1:])
            shrinkage *= 1 - (weights > 0) * leverage(
                sample.columns[columns], weights, sample.groups
            )
        return replace(solution, inflation=1 / shrinkage)
