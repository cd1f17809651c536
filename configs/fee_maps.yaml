extends: new_england.yaml
question: Who trades with whom under each fee policy?

# The rates are 50 % and 17 % of the free market's price of 57.2.
scenarios:
  free: {}
  unique: {market.fees: {policy: unique, rate: 28.6}}
  distance: {market.fees: {policy: distance, rate: 9.7}}
  zonal: {market.fees: {policy: zonal, rate: 28.6}}
baseline: free

output:
  figures: [fees-1, fees-2]
