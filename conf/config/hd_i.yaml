# @package _global_
defaults:
  - /design: [hd_i]
  - /estimator: [hd]
  - _self_

title: "HD estimator, configuration (i)"
description: "Table 1, configuration (i): both models right"
n: [1000, 1500, 2000]
replicates: 300
published: simulations
