# More covariates than the 1,000 rows of the stress study.
wide:
  _target_: simstudy.logistic.designs.Stress
  p: 1200
  effect: 0.5
  intercept: 0.0
  confounding: 0.5
  r_curvature: 0.0
  m_curvature: 0.0
  correlation: 0.0
  spread: 0.0
  exposure: normal
