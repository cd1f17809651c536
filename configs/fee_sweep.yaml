extends: new_england.yaml
question: How do three fee policies change trade, line loadings and the operator's revenue?

scenarios:
  unique: {market.fees.policy: unique}
  distance: {market.fees.policy: distance}   # by power transfer distance
  zonal: {market.fees.policy: zonal}
sweep:
  market.fees.rate: {from: 0, to: 60, step: 1}

output:
  figures: [fees-3, fees-4, fees-5]
