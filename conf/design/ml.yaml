# The nonparametric design of section 5.2.
ml:
  _target_: simstudy.logistic.designs.DesignML
  p: 20
  effect: 1.0
