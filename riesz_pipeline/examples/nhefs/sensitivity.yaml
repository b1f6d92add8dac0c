# How much hidden confounding would explain away the weight that people gain when they quit smoking?
data: nhefs.csv
columns:
  baseline: [sex, race, age, education, smokeintensity, smokeyrs, exercise, active, wt71]
  categorical: [education, exercise, active]
  treatment: qsmk
  outcome: wt82_71
estimands:
  effect: {kind: ate}
sensitivity:
  outcome: 0.05
  treatment: 0.05
  benchmark: [age, [smokeintensity, smokeyrs]]
  multiples: [1, 3]
