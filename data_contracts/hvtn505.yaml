# yaml-language-server: $schema=contract.v1.json
unique: pub_id
columns:
  age: {min: 18, max: 51}
  BMI: {min: 12, max: 80}
  bhvrisk: {min: 0, max: 1}
  HIVwk28preunbl: {levels: [0, 1]}
  cd4_score_scaled: {min: -6, max: 6}
  cd8_score_scaled: {min: -6, max: 6}
