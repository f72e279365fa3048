# r and m miss the same confounder.
both_wrong:
  _target_: simstudy.logistic.designs.Stress
  p: 50
  effect: 0.5
  intercept: 0.0
  confounding: 0.5
  r_curvature: 1.0
  m_curvature: 1.0
  correlation: 0.0
  spread: 0.0
  exposure: normal
