# Does quitting smoking make people gain weight?
data: nhefs.csv
contract: contract.yaml
columns:
  baseline: [sex, race, age, education, smokeintensity, smokeyrs, exercise, active, wt71]
  categorical: [education, exercise, active]
  treatment: qsmk    # quit smoking between 1971 and 1982
  outcome: wt82_71   # weight gain in kg
estimands:
  quit: {kind: mean, policy: {set: 1}}
  smoke: {kind: mean, policy: {set: 0}}
  effect: {kind: ate}
report:
  title: Quitting smoking and weight gain
  labels:
    qsmk: {label: smoking status, levels: {1: quit, 0: continued}}
    wt82_71: {label: weight gain, unit: kg}
    sex: {levels: {0: male, 1: female}}
    race: {levels: {0: white, 1: black or other}}
    age: {unit: years}
    education: {levels: {1: up to 8th grade, 2: some high school, 3: high school, 4: some college, 5: college}}
    smokeintensity: cigarettes a day
    smokeyrs: years of smoking
    exercise: {levels: {0: much, 1: moderate, 2: little or none}}
    active: {label: daily activity, levels: {0: very active, 1: moderate, 2: inactive}}
    wt71: {label: weight in 1971, unit: kg}
