# DoubleML's DoubleMLLPLR with LightGBM learners. Needs the doubleml extra.
doubleml:
  _target_: simstudy.logistic.doubleml.DoubleML
  trees: 100
  leaves: 4
  learning_rate: 0.1
