extends: loss_sweep.yaml
question: What do grid limits do to loadings, prices and the distance of trades?

market: {losses: false}
scenarios:
  no_limits: {market.grid_limits: false}
  limits: {market.grid_limits: true}
baseline: no_limits

output:
  summary: [cost, volume, operator_surplus, max_loading, ac_max_loading]
  figures: [losses-4, losses-5, losses-6]
