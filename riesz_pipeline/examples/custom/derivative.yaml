data: custom.csv
columns: {outcome: response}
estimands:
  effect:
    kind: custom
    within: old == 1
    stages:
    - given: [old, dose]
      terms: [{set: {dose: dose + 0.1}, times: 5}, {set: {dose: dose - 0.1}, times: -5}]
