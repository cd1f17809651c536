question: Who pays for losses as their allocation moves from individual to socialised?

network:
  case: rts96_4area
  load_factor: 0.726      # 2 September in the RTS load table
  rating_factor: 0.7      # at the nominal ratings nothing congests
  feeders:
    - case: case33bw
      at: [111, 112, 120, 211, 214, 303, 311, 312, 411, 412, 414]
      rating_margin: 1.2
      voltage_limits: [0.9, 1.1]

agents:
  communities: per_feeder
  feeder_flexibility: {width: [0, 1], cost: [10, 50]}

market:
  design: joint

scenarios:
  unweighted: {market.loss_allocation.capacity_weighted: false}
  by_capacity: {market.loss_allocation.capacity_weighted: true}
  by_energy: {market.loss_allocation.basis: energy}
sweep:
  market.loss_allocation.chi: {from: 0, to: 1, step: 0.05}   # 0 individual, 1 socialised

output:
  summary: [cost, losses, tso_unit_charge, dso_unit_charge, tso_weighted_gini, dso_weighted_gini]
