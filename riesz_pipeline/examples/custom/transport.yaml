data: custom.csv
columns: {outcome: recovery, observed: in_trial}
estimands:
  effect:
    kind: custom
    within: in_trial == 0
    stages:
    - given: [severity, drug]
      terms: [{set: {drug: 1}}, {set: {drug: 0}, times: -1}]
