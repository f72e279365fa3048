# The paper's procedure to the letter.
hd_literal:
  _target_: simstudy.logistic.methods.HD
  equation: robust
  interval: linearised
  correction: none
  psi: simple
  joint: false
  link: auto
  penalty: null
  penalty_range: [0.2, 2.0]
  widen: false
  n_folds: 5
  n_bootstrap: 1999
