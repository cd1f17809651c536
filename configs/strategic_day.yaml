extends: strategic_feeder.yaml
question: Over a whole day, when do the feeder's limits move its prices?

# With market.offers: strategic this is a large search, since the flexible loads tie the slots together.
network:
  load_factor: [
    0.56, 0.52, 0.50, 0.50, 0.52, 0.56, 0.64, 0.72, 0.80, 0.84, 0.86, 0.88,
    0.90, 0.90, 0.90, 0.88, 0.86, 0.84, 0.82, 0.78, 0.72, 0.68, 0.64, 0.60,
  ]
  # For all six regulators: the lowest that keep the reference point above 0.905 pu.
  taps: [5, 4, 3, 3, 4, 5, 7, 7, 5, 1, 0, 0, 0, 0, 0, 0, 0, 0, 4, 9, 9, 8, 7, 6]

agents:
  series: strategic_day/series.csv

market:
  root_price: [
    0.082, 0.080, 0.078, 0.078, 0.080, 0.085, 0.094, 0.104, 0.110, 0.112, 0.113, 0.113,
    0.114, 0.114, 0.117, 0.112, 0.111, 0.114, 0.120, 0.124, 0.118, 0.106, 0.095, 0.087,
  ]
  first_hour: 0
  mip_gap: 0.001
