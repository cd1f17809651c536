question: What do New England's 31 agents trade when the grid is free to use?

# The agents are those of Baroche, Pinson, Le Goff Latimier and Ben Ahmed. Their zone map is not published with the
# text, so the four zones are this project's own.
network: {case: case39, injections: none, zones: new_england/zones.csv}
agents: {file: new_england/agents.csv}
market:
  design: bilateral
  fees: {policy: unique, rate: 0}

output:
  summary: [welfare, volume, mean_price, fee_revenue, interzone_volume, max_loading]
