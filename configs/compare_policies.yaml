extends: loss_charges.yaml
question: On one feeder with one set of agents, what does each way of charging achieve, and at whose cost?

network: {zones: feeder_peers/zones.csv}   # the trunk and the three laterals

# Every scenario counts losses at 10 cent/kWh. Each fee is the least that keeps every limit, as found by
#   p2pstudy tune compare_policies --vary market.fees.rate --between 0 12 --until "ac_violations == 0"
scenarios:
  free: {}
  fee_unique: {market.fees: {policy: unique, rate: 6.986}}
  fee_power_transfer: {market.fees: {policy: distance, distance: power_transfer, rate: 0.607}}
  fee_thevenin: {market.fees: {policy: distance, distance: thevenin, rate: 1.236}}
  fee_zonal: {market.fees: {policy: zonal, rate: 3.19}}
  loss_equal: {market.loss_charge.policy: equal}
  loss_incremental: {market.loss_charge.policy: incremental}
  loss_shapley: {market.loss_charge.policy: shapley}
  loss_marginal: {market.loss_charge.policy: marginal}
  violation_fixed: {market.violation_charge.scheme: fixed}
  violation_ptdf: {market.violation_charge: {scheme: causal, limits: [lines], estimator: ptdf}}
  violation_linear: {market.violation_charge: {scheme: causal, estimator: linear}}
  violation_ac: {market.violation_charge: {scheme: causal, estimator: ac}}
  optimum:   # the best that the network allows
    market.loss_charge.policy: marginal
    market.violation_charge.scheme: causal
baseline: free

output:
  summary: [net_welfare, volume, ac_losses, ac_v_min, ac_v_max, ac_max_loading]
