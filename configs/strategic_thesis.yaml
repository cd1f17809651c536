question: What does the generator at bus 860 gain by strategic offers in Kazemi's own case?

# The feeder and the agents are Milad Kazemi's, under the MIT licence; see strategic_thesis/README.md.
units: {power: kW, money: $}

network:
  file: strategic_thesis/feeder
  voltage_limits: [0.90, 1.10]

agents:
  file: strategic_thesis/agents.csv
  series: strategic_thesis/series.csv

market:
  design: strategic
  root_price: [0.11365, 0.11657, 0.11368]
  first_hour: 13
  reference: dispatch     # the thesis linearises once, far from any dispatch
  strategic_agent: pv_860_strategic
  offer_cap: 0.30         # the thesis has no cap

scenarios:
  truthful: {market.offers: truthful}
  strategic: {market.offers: strategic}
baseline: truthful

output:
  figures: [strategic-2, strategic-3, strategic-4, strategic-5, strategic-6, strategic-7, strategic-8, strategic-9]
