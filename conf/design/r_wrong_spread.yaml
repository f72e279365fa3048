# As r_wrong, and the exposure's variance follows the part of r that is missed.
r_wrong_spread:
  _target_: simstudy.logistic.designs.Stress
  p: 50
  effect: 0.5
  intercept: 0.0
  confounding: 0.5
  r_curvature: 1.5
  m_curvature: 0.0
  correlation: 0.0
  spread: 3.0
  exposure: normal
