question: On an unbalanced feeder, what does a single-phase PV plant pay for the phase that it is on?

# Four equal PV plants share a bus at the far end of the IEEE 34-node feeder: one on each phase, and one on all three.
# They sell to two local buyers and to the utility at the substation. The agents and the noon taps are made up.
units: {power: kW, money: $}
network:
  case: ieee34
  load_factor: 0.6
  source_voltage: 1.03
  taps: 2                 # every regulator, so that the lightly loaded phases stand highest
  voltage_limits: [0.90, 1.05]
agents: {file: pv_phases/agents.csv}
market:
  design: bilateral
  loss_charge: {price: 0.06}

scenarios:
  free: {}
  losses: {market.loss_charge.policy: marginal}
  voltage_fixed: {market.violation_charge: {scheme: fixed, limits: [voltage]}}
  voltage_causal: {market.violation_charge: {scheme: causal, limits: [voltage]}}
baseline: free

output:
  summary: [net_welfare, volume, ac_losses, ac_v_max, ac_max_unbalance]
