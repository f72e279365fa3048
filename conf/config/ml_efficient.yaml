# @package _global_
defaults:
  - /design: [ml]
  - /estimator: [fmr_efficient, oracle]
  - _self_

title: "FMR with the efficient score"
description: "The efficient score on Table 2's design"
n: [1000, 2000]
replicates: 1000
seed: 2
reference: oracle
