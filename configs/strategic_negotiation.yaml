extends: strategic_feeder.yaml
question: Do the peers and the DSO reach the central result by negotiating?

market: {method: admm}
scenarios:
  truthful: {market.offers: truthful}
  strategic: {market.offers: strategic}

output:
  summary: [iterations, strategic_profit, peer_welfare, usage_revenue, cost]
  figures: [strategic-10]
