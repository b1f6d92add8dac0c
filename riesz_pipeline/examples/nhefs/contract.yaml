unique: seqn
columns:
  qsmk: {levels: [0, 1]}
  sex: {levels: [0, 1]}
  race: {levels: [0, 1]}
  education: {levels: [1, 2, 3, 4, 5]}
  exercise: {levels: [0, 1, 2]}
  active: {levels: [0, 1, 2]}
  age: {min: 25, max: 74}
  smokeintensity: {min: 1, max: 100}
  smokeyrs: {min: 1, max: 74}
  wt71: {min: 30, max: 200}
  wt82_71: {min: -60, max: 60}
