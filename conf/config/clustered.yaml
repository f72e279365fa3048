# @package _global_
defaults:
  - /design: [clustered]
  - /estimator: [hd_refit, hd_efficient, fmr_efficient]
  - _self_

title: "Cluster-robust intervals"
description: "Coverage with and without groups= on a clustered design"
n: [2000]
replicates: 500
estimator:
  hd_refit: {clustered: true}
  hd_efficient: {clustered: true}
  fmr_efficient: {clustered: true, n_repeats: 1}
sweep:
  clustered: [true, false]
