data: quantiles.csv
columns:
  baseline: [risk]
  treatment: treated
  outcome: cost
estimands:
  treated: {kind: quantile, policy: {set: 1}, levels: [0.5, 0.9]}
  control: {kind: quantile, policy: {set: 0}, levels: [0.5, 0.9]}
  effect: {kind: difference, of: [treated, control]}
  typical_worst_case: {kind: average_quantile, policy: {set: 1}, levels: [0.9]}
