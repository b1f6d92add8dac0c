data: custom.csv
columns: {baseline: [old], treatment: invited, outcome: health}
estimands:
  invitation: {kind: ate}
  uptake:
    kind: custom
    outcome: screened
    stages:
    - given: [old, invited]
      terms: [{set: {invited: 1}}, {set: {invited: 0}, times: -1}]
  effect: {kind: function, expression: invitation / uptake}
