# study.pickle is this study as the first release pickled it. It has every class that has moved since.
columns: {baseline: [W, V], treatment: A, outcome: Y, mediators: M}
prepare: [{keep: W > 0}]
read: {decimal: ","}
contract: {columns: {W: {min: 0}}}
targeting: {form: covariate}
estimands:
  effect: {kind: ate, by: V}
  overlap: {kind: ato}
  all: {kind: mean, policy: {set: 1}}
  none: {kind: mean, policy: {set: 0}}
  time: {kind: restricted_mean, policy: natural}
  shifts: {kind: shift_curve, shifts: [0, 1]}
  odds: {kind: odds_curve, odds: [0.5, 2]}
  doses: {kind: dose_response, doses: [0, 1]}
  arms: {kind: arms}
  rule: {kind: learned_rule}
  curve: {kind: projection, of: effect, onto: [V, {spline: W}]}
  paths: {kind: mediation}
  median: {kind: quantile, policy: {set: 1}, levels: 0.5}
  own: {kind: custom, stages: [{given: [W, A], terms: [{set: {A: 1}}]}, {given: [W, A, M]}]}
  ratio: {kind: ratio, of: [all, none]}
  model: {kind: msm, of: [none, all], onto: {dose: [0, 1]}}
  twice: {kind: function, expression: 2 * effect}
