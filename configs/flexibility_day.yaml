question: How do flexible consumers reshape a day when the TSO and four DSOs steer them by prices alone?

network:
  feeders:
    - case: case33bw
      copies: 4
      line_rating: 6.57833    # 0.3 kA at 12.66 kV
      voltage_limits: [0.9, 1.1]

agents:
  generators: flexibility_day/generators.csv
  consumers_per_bus: 2
  schedulable_share: 0.5
  schedulable:                # {mean, sd} is a normal draw, and [lowest, highest] a uniform one
    use_min: {mean: 0.6, sd: 0.1}
    use_max: {mean: 1.2, sd: 0.2}
    set_point: {mean: 0.6, sd: 0.1}
    retention: [0.5, 0.75]
    gain: [0.5, 0.75]
    elasticity: [0.1, 1]
    disturbance: 0.05
  non_schedulable: {function: water_tower, headroom: 2, state: 0.5, price_range: [0, 10]}
  renewable:
    size: {mean: 1, sd: 0.1}
    curtailment_cost: {mean: 1, sd: 0.1}

market:
  design: flexibility
  load_profile: [0.70, 0.62, 0.60, 0.68, 0.85, 0.80, 0.75, 0.85, 1.00, 1.05, 0.92, 0.78]
  renewable_profile: [0.20, 0.30, 0.45, 0.65, 0.85, 1.00, 0.90, 0.70, 0.45, 0.30, 0.20, 0.15]
  flexible_buses: 10          # per feeder
  renewable_buses: 10
  look_ahead: 6
  start_price: 4
  tolerance: 0.1
  price_update: adaptive      # direct is the paper's
  noise: {load: 0.05, renewables: 0.05, disturbance: 0.05, state: 0.05}

output:
  figures: [flexibility-3, flexibility-4, flexibility-5, flexibility-6]
