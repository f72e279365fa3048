# Configuration (ii): only m is linear. interaction: -0.15 gives the main text's version.
hd_ii:
  _target_: simstudy.logistic.designs.DesignII
  p: 200
  effect: 0.5
  interaction: 0.075
