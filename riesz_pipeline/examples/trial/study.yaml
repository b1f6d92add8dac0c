data: trial.csv
columns:
  baseline: [score_before, age]
  treatment: drug
  outcome: score
propensity: 0.5
randomisation: {strata: [site]}
estimands:
  effect: {kind: ate}
estimators: [tmle, unadjusted]
