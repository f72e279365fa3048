# The debiased lasso.
debiased_lasso:
  _target_: simstudy.logistic.methods.DebiasedLasso
  n_folds: 5
