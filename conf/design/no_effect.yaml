# A zero effect under confounding, for the size of the test.
no_effect:
  _target_: simstudy.logistic.designs.Stress
  p: 50
  effect: 0.0
  intercept: 0.0
  confounding: 1.0
  r_curvature: 0.0
  m_curvature: 0.0
  correlation: 0.0
  spread: 0.0
  exposure: normal
