question: Does a folder of format 1 still open?
units: {power: MW, money: EUR}
network: {case: five_bus}
agents: {file: agents.csv}
market: {design: joint}
scenarios:
  unweighted:
  by_capacity: {market.loss_allocation.capacity_weighted: true}
sweep:
  market.loss_allocation.chi: [0, 1]
baseline: unweighted
