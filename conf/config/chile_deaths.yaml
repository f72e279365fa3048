# @package _global_
defaults:
  - /estimator: [hd, fmr_gbm, fmr_svm, fmr_rf, fmr_nn, fmr_best, logistic]
  - _self_

title: "Table 3: the pill and early foetal deaths in Chile"
description: "Table 3: early foetal deaths in Chile (needs data=PATH)"
data: null
analysis:
  _target_: simstudy.chile.study.ChileStudy
  outcome: deaths
  prevalence: 0.25
  clustered: true
n: null # Every case, and controls to match.
replicates: 10 # Downsamples.

# Only the trees use dropout. The others state it so that fmr_best can reuse their fits.
estimator:
  hd: {_target_: simstudy.chile.methods.BasisHD}
  # HDEstimator's defaults: undersmoothing selects so many columns that the leverage correction
  # of large municipalities inflates the standard error.
  hd_clustered: {_target_: simstudy.chile.methods.BasisHD}
  fmr_gbm: {dropout: 0.4}
  fmr_svm: {dropout: 0.4}
  fmr_rf: {dropout: 0.4}
  fmr_nn: {dropout: 0.4}
  fmr_best: {dropout: 0.4}
