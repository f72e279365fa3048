# @package _global_
defaults:
  - /design:
      - r_wrong
      - r_wrong_spread
      - m_wrong
      - both_wrong
      - confounded
      - binary
      - rare
      - skewed
      - correlated
      - no_effect
  - /estimator: [fmr_stack, fmr_stack_efficient, oracle]
  - _self_

title: "Stress study: FMR"
description: "Both equations of FMR on the hard designs, but for the wide one"
n: [1000]
replicates: 150
reference: oracle
