# @package _global_
defaults:
  - /design: [hd_i, hd_ii, hd_iii]
  - /estimator: [hd, hd_refit, hd_efficient, oracle]
  - _self_

title: "The HD options against the oracle"
description: "Table 1's cells on other seeds: robust, efficient and oracle"
n: [1000, 1500, 2000]
replicates: 2000
seed: 2
reference: oracle
