question: On a feeder, how do four loss charges change losses, trade and welfare?

# The agents are those of Kim's dissertation, which states no base voltage and no reactive power.
units: {power: kW, money: cent}
network:
  case: case33bw
  injections: none
  line_rating: 1000
  voltage_limits: [0.95, 1.01]
agents: {file: feeder_peers/agents.csv}
market:
  design: bilateral
  utility: per_trade
  loss_charge: {price: 10}

scenarios:
  free: {}
  equal: {market.loss_charge.policy: equal}
  incremental: {market.loss_charge.policy: incremental}
  shapley: {market.loss_charge.policy: shapley}
  marginal: {market.loss_charge.policy: marginal}
baseline: free

output:
  summary: [net_welfare, volume, mean_price, ac_losses, loss_cost, loss_revenue]
  figures: [charges-7, charges-8, charges-9, charges-10, charges-11]
