data: custom.csv
columns: {outcome: after}
estimands:
  effect:
    kind: custom
    outcome: after - before
    within: reformed == 1
    stages:
    - given: [old, reformed]
      terms: [{set: {reformed: 1}}, {set: {reformed: 0}, times: -1}]
