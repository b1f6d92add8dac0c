data: regimes.csv
columns:
  baseline: [age]
  time_varying: [[severity1], [severity2]]
  treatment: [drug1, drug2]
  observed: [followed1, followed2]
  outcome: pain
estimands:
  always: {kind: mean, policy: {set: 1}}
  never: {kind: mean, policy: {set: 0}}
  when_ill: {kind: mean, policy: {rule: [severity1 > 0, severity2 > 0]}}
  effect: {kind: difference, of: [always, never]}
estimators: [tmle, sdr_tmle]
learners: {outcome: [glm, mars], representer: glm}
