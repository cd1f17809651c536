extends: flexibility_day.yaml
question: Does the price iteration still settle when limits bind, consumers overreact or renewables abound?

scenarios:
  default: {}
  all_flexible: {market.flexible_buses: 32}
  steep: {agents.non_schedulable.price_range: [3.6, 4.6]}
  low_voltage: {network.feeders.0.voltage_limits: [0.93, 1.1]}
  line: {network.feeders.0.line_rating: 3.947}    # 0.18 kA
  high_voltage:
    network.feeders:
      - {case: case33bw, line_rating: 6.57833, voltage_limits: [0.9, 1.02], renewable_factor: 8}
      - {case: case33bw, line_rating: 6.57833, voltage_limits: [0.9, 1.02], copies: 3}
  surplus: {network.feeders.0.renewable_factor: 4}
sweep:
  seed: {from: 0, to: 4, step: 1}

output:
  summary: [cost, penalties, curtailed_energy, spilled_energy, most_iterations, ac_v_min, ac_v_max, max_loading]
