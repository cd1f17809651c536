extends: loss_charges.yaml
question: How does the price of losses change what each loss charge achieves?

scenarios:
  equal: {market.loss_charge.policy: equal}
  incremental: {market.loss_charge.policy: incremental}
  shapley: {market.loss_charge.policy: shapley}
  marginal: {market.loss_charge.policy: marginal}
sweep:
  market.loss_charge.price: {from: 7, to: 16, step: 1}

output:
  figures: [charges-12, charges-13]
