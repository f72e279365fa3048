# Full model refitting with the efficient score and additive splines, repeated three times.
fmr_efficient:
  _target_: simstudy.logistic.methods.FMR
  learner: spline
  equation: efficient
  interval: resolved
  psi: simple
  r_form: refit
  tuning: once
  dropout: 0.0
  n_folds: 5
  n_inner_folds: null
  n_repeats: 3
  n_bootstrap: 1999
