extends: loss_sweep.yaml
question: Does individual allocation charge distant and large agents more?

scenarios:
  socialised: {market.loss_allocation.chi: 1}
  individual: {market.loss_allocation.chi: 0}
  by_capacity: {market.loss_allocation: {chi: 0, capacity_weighted: true}}
baseline: socialised

output:
  summary: [losses, tso_weighted_gini, dso_weighted_gini, tso_distance_correlation, dso_distance_correlation]
  figures: [losses-7, losses-8, losses-9]
