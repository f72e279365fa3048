# @package _global_
defaults:
  - /design: [hd_ii]
  - /estimator: [hd]
  - _self_

title: "HD estimator, configuration (ii)"
description: "Table 1, configuration (ii): r misspecified"
n: [1000, 1500, 2000]
replicates: 300
published: simulations
