extends: community_year.yaml
question: Over a summer month in that community, what does each fee, pricing rule and charge achieve, and at whose cost?

# The grid's own limit of 1.1 pu never binds. Without a charge, July reaches 1.067 pu.
network: {voltage_limits: [0.9, 1.055]}
agents:
  period: {from: 2016-07-01, to: 2016-07-31}
market:
  loss_charge: {price: 0.1}   # the operator's losses cost this in every scenario

# A scenario changes one thing. The rest is as in community_year: a unique fee of 5 cents, and the mid-market price.
scenarios:
  unique_fee: {}
  no_fee: {market.fees: {policy: none, rate: 0}}
  fee_like_the_tariff: {market.fees.rate: 0.09}
  distance_fee: {market.fees: {policy: distance, rate: 0.005}}
  marginal_price: {market.pricing: marginal}
  supply_demand_price: {market.pricing: supply_demand_ratio}
  shapley_loss_charge: {market.loss_charge.policy: shapley}
  marginal_loss_charge: {market.loss_charge.policy: marginal}
  voltage_charge: {market.violation_charge: {scheme: causal, limits: [voltage]}}
baseline: unique_fee

output:
  summary: [saving, worse_off, operator_change, volume, curtailed, loss_energy, ac_v_max, violation_hours]
