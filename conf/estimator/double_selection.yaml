# Post-double-selection.
double_selection:
  _target_: simstudy.logistic.methods.PostDoubleSelection
  n_folds: 5
