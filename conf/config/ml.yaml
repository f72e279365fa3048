# @package _global_
defaults:
  - /design: [ml]
  - /estimator: [fmr_gbm]
  - _self_

title: "FMR with gradient boosting"
description: "Table 2, the boosting column alone"
n: [1000, 2000]
replicates: 300
published: simulations
