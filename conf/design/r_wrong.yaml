# r is far from linear, and m is linear.
r_wrong:
  _target_: simstudy.logistic.designs.Stress
  p: 50
  effect: 0.5
  intercept: 0.0
  confounding: 0.5
  r_curvature: 1.5
  m_curvature: 0.0
  correlation: 0.0
  spread: 0.0
  exposure: normal
