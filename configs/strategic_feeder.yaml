question: What are the prices by node and phase on an unbalanced feeder with much solar power?

units: {power: kW, money: $}

network:
  case: ieee34
  load_factor: [0.90, 0.90, 0.88]
  source_voltage: 1.0     # with the published 1.05 and the published taps, no dispatch meets the limits
  taps: 0
  voltage_limits: [0.90, 1.05]
  line_rating: 1500       # kVA per phase

agents:
  file: strategic_feeder/agents.csv
  series: strategic_feeder/series.csv

market:
  design: strategic
  root_price: [0.114, 0.117, 0.112]
  first_hour: 13
  reference: {generators: 0.85}   # where the grid is linearised, as a share of the available power
  offers: truthful
  strategic_agent: pv_860
  offer_cap: 0.30
  method: central

output:
  figures: [strategic-2]
