# yaml-language-server: $schema=../../data_contracts/study.v1.json
# Does tamoxifen delay the return of breast cancer? `python examples/make_data.py cohort` writes the data.
data: cohort.csv
columns:
  baseline: [age, menopause, size_mm, grade, nodes, progesterone, oestrogen]
  treatment: tamoxifen
follow_up:
  time: days
  status: ended_by
  event: recurrence or death
  censored: censored
  times: [365, 730, 1095, 1460, 1825]
estimands:
  effect: {kind: ate}
  free_with: {kind: restricted_mean, policy: {set: 1}}
  free_without: {kind: restricted_mean, policy: {set: 0}}
  days_gained: {kind: difference, of: [free_with, free_without]}
