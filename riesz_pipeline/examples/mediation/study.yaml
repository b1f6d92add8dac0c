data: mediation.csv
columns:
  baseline: [age]
  treatment: training
  mediators: [skill]
  outcome: wage
estimands:
  effects: {kind: mediation}
