extends: flexibility_day.yaml
question: What does the system save as more buses become flexible?

sweep:
  market.flexible_buses: [0, 5, 10, 20, 32]
  seed: {from: 0, to: 19, step: 1}

output:
  tables: [runs, slots]
  summary: [cost, energy, peak_net_demand, flexible_bills]
  figures: [flexibility-8]
