question: Over a summer day on a village feeder with PV, what does it cost to keep the voltage within its limits?

# The feeder, the agents and their profiles are made up, with sizes typical of a European 400 V grid.
units: {power: kW, money: EUR}
network:
  file: pv_day/grid
  voltage_limits: [0.95, 1.05]
  source_voltage: 1.02
agents:
  file: pv_day/agents.csv
  profiles: pv_day/profiles.csv
market: {design: bilateral}

scenarios:
  free:
  voltage_charge: {market.violation_charge: {scheme: causal, limits: [voltage]}}
baseline: free

output:
  summary: [welfare, volume, violation_revenue, ac_losses, ac_v_max, ac_max_loading]
