# A binary exposure.
binary:
  _target_: simstudy.logistic.designs.Stress
  p: 50
  effect: 0.5
  intercept: 0.0
  confounding: 1.0
  r_curvature: 0.0
  m_curvature: 0.0
  correlation: 0.0
  spread: 0.0
  exposure: binary
