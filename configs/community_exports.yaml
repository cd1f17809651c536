question: From a week's meter export and day-ahead prices, what do six neighbours save by trading, and what does the operator lose?

# The readings and prices are made up, in the layouts that grid operators and power exchanges use for downloads.
units: {power: kW, money: EUR}
network:
  file: pv_day/grid
  voltage_limits: [0.95, 1.05]
  source_voltage: 1.02
agents:
  file: community_exports/households.csv
  series:
    - file: community_exports/meters.csv
      time: Read at
      id: Register
      value: Energy (kWh)
      stamps: end
      timezone: Europe/Berlin
    - file: community_exports/prices.csv
      names: {spot: "Day-ahead Price [EUR/MWh]"}
      timezone: Europe/Berlin
market:
  design: community
  tariff: {import_price: spot, import_markup: 0.12, network_tariff: 0.09, export_price: 0.08}
  fees: {policy: unique, rate: 0.03}
  pricing: mid_market
