data: custom.csv
columns: {outcome: damage}
estimands:
  # Σ_m [p(m | smokes = 1) − p(m | smokes = 0)] Σ_a p(a) E[Y | a, m], with one part for each a.
  among_0:
    kind: custom
    stages:
    - given: [smokes]
      terms: [{set: {smokes: 1}, times: smokes == 0}, {set: {smokes: 0}, times: -(smokes == 0)}]
    - {given: [smokes, tar], terms: [{set: {smokes: 0}}]}
  among_1:
    kind: custom
    stages:
    - given: [smokes]
      terms: [{set: {smokes: 1}, times: smokes == 1}, {set: {smokes: 0}, times: -(smokes == 1)}]
    - {given: [smokes, tar], terms: [{set: {smokes: 1}}]}
  effect: {kind: function, expression: among_0 + among_1}
