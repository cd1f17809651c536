question: On five buses, what do losses cost each agent under three policies?

network: {case: five_bus}
agents: {file: five_bus/agents.csv}
market: {design: joint}

scenarios:
  socialised: {market.loss_allocation.chi: 1}
  individual: {market.loss_allocation.chi: 0}
  by_capacity: {market.loss_allocation: {chi: 0, capacity_weighted: true}}
baseline: socialised

output:
  figures: [losses-2, losses-3]
