# Full model refitting with a stack of the lasso, additive splines and boosting.
fmr_stack:
  _target_: simstudy.logistic.methods.FMR
  learner: stack
  equation: robust
  interval: resolved
  psi: simple
  r_form: refit
  tuning: once
  dropout: 0.0
  n_folds: 5
  n_inner_folds: null
  n_repeats: 1
  n_bootstrap: 1999
