# yaml-language-server: $schema=../../data_contracts/study.v1.json
# Does quitting smoking make people gain weight? `python examples/make_data.py` writes the data.
data: nhefs.csv
contract: ../../data_contracts/nhefs.yaml
columns:
  baseline: [sex, race, age, education, smokeintensity, smokeyrs, exercise, active, wt71]
  categorical: [education, exercise, active]
  treatment: qsmk    # quit smoking between 1971 and 1982
  outcome: wt82_71   # weight gain in kg
estimands:
  quit: {kind: mean, policy: {set: 1}}
  smoke: {kind: mean, policy: {set: 0}}
  effect: {kind: ate}
