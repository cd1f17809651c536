extends: new_england.yaml
question: How do three fee policies change trade, line loadings and the operator's revenue, and how near do they come to the optimum?

scenarios:
  unique: {market.fees.policy: unique}
  distance: {market.fees.policy: distance}   # by power transfer distance
  zonal: {market.fees.policy: zonal}
  # The yardstick has no fee, and is the same at every rate: the most welfare with the DC line limits inside the market.
  optimum:
    market.fees.policy: none
    market.violation_charge: {scheme: causal, limits: [lines], estimator: ptdf}
baseline: optimum
sweep:
  market.fees.rate: {from: 0, to: 60, step: 1}

output:
  summary: [welfare, peer_surplus, fee_revenue, volume, interzone_volume, max_loading]
  figures: [fees-3, fees-4, fees-5, fees-optimum]
