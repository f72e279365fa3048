# Neighbouring covariates have correlation 0.8.
correlated:
  _target_: simstudy.logistic.designs.Stress
  p: 50
  effect: 0.5
  intercept: 0.0
  confounding: 0.5
  r_curvature: 0.0
  m_curvature: 0.0
  correlation: 0.8
  spread: 0.0
  exposure: normal
