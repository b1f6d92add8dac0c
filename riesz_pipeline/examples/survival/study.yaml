data: survival.csv
contract: contract.yaml
long: {id: person, period: year, outcome: event}
columns:
  baseline: [frailty]
  treatment: drug
  observed: followed
  competing: died
  outcome: relapsed
estimands:
  treated: {kind: mean, policy: {set: 1}}
  untreated: {kind: mean, policy: {set: 0}}
  risk_ratio: {kind: ratio, of: [treated, untreated]}
learners: {outcome: glm, representer: glm}
