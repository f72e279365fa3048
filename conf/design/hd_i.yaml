# Configuration (i): r and m are both linear.
hd_i:
  _target_: simstudy.logistic.designs.DesignI
  p: 200
  effect: 0.5
