# Configuration (iii): only r is linear.
hd_iii:
  _target_: simstudy.logistic.designs.DesignIII
  p: 200
  effect: 0.5
