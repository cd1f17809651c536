extends: flexibility_day.yaml
question: What do errors in the renewables' forecasts cost?

sweep:
  market.noise.renewables: [0, 0.025, 0.05, 0.075, 0.1]
  seed: {from: 0, to: 19, step: 1}

output:
  tables: [runs, slots]
  summary: [cost, energy, renewable_energy, iterations]
  figures: [flexibility-9]
