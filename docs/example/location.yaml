title: Mean against trimmed mean
design:
  outliers: {_target_: location.Contaminated, share: 0.1}
estimator:
  mean: {_target_: location.TrimmedMean, trim: 0.0}
  trimmed: {_target_: location.TrimmedMean, trim: 0.2}
sweep:
  share: [0.0, 0.1]
n: [50]
replicates: 1000
reference: mean
