unique: [person, year]
columns:
  year: {levels: [1, 2, 3, 4]}
  frailty: {min: -1, max: 1}
