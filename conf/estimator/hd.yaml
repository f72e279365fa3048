# The paper's procedure, with the undersmoothing that its published coverage needs.
hd:
  _target_: simstudy.logistic.methods.HD
  equation: robust
  interval: linearised
  correction: undersmooth
  psi: simple
  joint: false
  link: auto
  penalty: null
  penalty_range: [0.2, 2.0]
  widen: false
  n_folds: 5
  n_bootstrap: 1999
