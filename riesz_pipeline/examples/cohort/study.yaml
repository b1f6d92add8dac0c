# Does tamoxifen delay the return of breast cancer?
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
report:
  title: Tamoxifen and the return of breast cancer
  participants: women
  labels:
    tamoxifen: {levels: {1: given, 0: not given}}
    age: {unit: years}
    size_mm: {label: tumour size, unit: mm}
    nodes: positive lymph nodes
    progesterone: {label: progesterone receptor, unit: fmol}
    oestrogen: {label: oestrogen receptor, unit: fmol}
