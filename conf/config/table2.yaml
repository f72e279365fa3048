# @package _global_
defaults:
  - /design: [ml]
  - /estimator: [fmr_gbm, fmr_rf, fmr_svm, fmr_nn, fmr_best]
  - _self_

title: "Table 2: the FMR estimator"
description: "Table 2: FMR with five learning strategies"
n: [1000, 2000]
replicates: 300
published: simulations
