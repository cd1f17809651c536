extends: strategic_feeder.yaml
question: Which generators have market power, and what would it cost everyone?

market: {offers: strategic}
sweep:
  market.strategic_agent: [pv_860, pv_844, pv_890, pv_828]

output:
  summary: [truthful_profit, strategic_profit, profit_gain, withheld, welfare_loss, pivotal, voltage_error]
