columns:
  baseline: [X, V]
  treatment: A
  outcome: Y
estimands:
  ate: {kind: ate}
learners: {outcome: glm, representer: glm}
folds: 1
format_version: 1
