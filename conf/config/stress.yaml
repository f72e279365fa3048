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
      - wide
      - no_effect
  - /estimator:
      - hd_literal
      - hd
      - hd_refit
      - hd_efficient
      - logistic
      - naive_lasso
      - double_selection
      - debiased_lasso
      - oracle
  - _self_

title: "Stress study: the linear methods"
description: "The HD estimators and baselines on eleven hard designs"
n: [1000]
replicates: 300
reference: oracle
