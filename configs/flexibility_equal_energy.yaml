extends: flexibility_day.yaml
question: What does flexibility save once consumers must take all of their baseline's energy?

scenarios:
  free: {market.end_state: free}
  restored: {market.end_state: restored}
sweep:
  market.flexible_buses: [0, 10, 32]
  seed: {from: 0, to: 4, step: 1}

output:
  tables: [runs, slots]
  summary: [cost, cost_at_equal_energy, unconsumed_energy, generation_cost, discomfort, peak_net_demand]
  figures: []
