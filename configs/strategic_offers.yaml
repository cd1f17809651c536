extends: strategic_feeder.yaml
question: What does one generator gain by strategic offers, and what does that do to prices and to the peers?

scenarios:
  truthful: {market.offers: truthful}
  strategic: {market.offers: strategic}
baseline: truthful

output:
  figures: [strategic-3, strategic-4, strategic-5, strategic-6, strategic-7, strategic-8, strategic-9]
