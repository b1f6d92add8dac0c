# yaml-language-server: $schema=../../data_contracts/study.v1.json
data: mediation.csv
columns:
  baseline: [age]
  treatment: training
  mediators: [skill]
  outcome: wage
estimands:
  effects: {kind: mediation}
