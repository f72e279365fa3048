# The lasso's coefficient, as if its model had been fixed beforehand.
naive_lasso:
  _target_: simstudy.logistic.methods.NaiveLasso
  n_folds: 5
