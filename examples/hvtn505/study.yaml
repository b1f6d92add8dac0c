# yaml-language-server: $schema=../../data_contracts/study.v1.json
# The risk of HIV-1 infection if each vaccinee's immune response were shifted. docs/hvtn505.md says
# where the two files are published.
data: primary505_for_sharing.csv
prepare:
- {keep: trt == 1, label: Vaccinees}
- {keep: not missing(BMI) and not missing(bhvrisk), label: BMI and behavioural risk recorded}
- join: {data: hvtn505_for_analysis.csv, by: pub_id}
- derive: {sampled: not missing(cd4_score_scaled) and not missing(cd8_score_scaled)}
contract: ../../data_contracts/hvtn505.yaml
columns:
  baseline: [age, BMI, racecc, bhvrisk]
  treatment: cd4_score_scaled
  outcome: HIVwk28preunbl
two_phase: {indicator: sampled, given: [age, BMI, racecc, bhvrisk, HIVwk28preunbl]}
estimands:
  risk: {kind: shift_curve, shifts: [-2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2]}
scenarios:
  CD8+: {columns: {treatment: cd8_score_scaled}}
