# @package _global_
defaults:
  - /design: [hd_iii]
  - /estimator: [hd]
  - _self_

title: "HD estimator, configuration (iii)"
description: "Table 1, configuration (iii): m misspecified"
n: [1000, 1500, 2000]
replicates: 300
published: simulations
