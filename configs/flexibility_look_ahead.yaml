extends: flexibility_day.yaml
question: How far ahead should the flexibility market look?

sweep:
  market.look_ahead: [0, 1, 2, 3, 4, 6, 8, 11]
  seed: {from: 0, to: 19, step: 1}

output:
  tables: [runs, slots]
  summary: [cost, energy, peak_net_demand, iterations]
  figures: [flexibility-7]
