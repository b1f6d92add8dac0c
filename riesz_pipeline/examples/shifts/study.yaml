data: shifts.csv
columns:
  baseline: [age, weight]
  treatment: dose
  outcome: response
estimands:
  curve: {kind: shift_curve, shifts: [-1, -0.5, 0, 0.5, 1]}
  natural: {kind: mean, policy: natural}
  raised_safely: {kind: mean, policy: {shift: 0.5, upper: 7}}
  gain: {kind: difference, of: [raised_safely, natural]}
