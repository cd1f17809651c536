question: Over a year on a rural low-voltage grid, what does each household save by trading, what does the operator lose, and does the grid hold?

# The grid, the households and their profiles are from SimBench, under the Open Database License 1.0:
# community_year/README.md has the credit. The prices are this project's assumptions.
units: {power: kW, money: EUR}
network: {file: community_year/grid.json}
agents:
  file: community_year/households.csv
  series: community_year/profiles.parquet

# The fee at which the operator loses nothing is found by
#   p2pstudy tune community_year --vary market.fees.rate --between 0 0.2 --until "operator_change >= 0"
market:
  design: community
  tariff: {import_price: 0.21, network_tariff: 0.09, export_price: 0.08}
  fees: {policy: unique, rate: 0.05}
  pricing: mid_market
