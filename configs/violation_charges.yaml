extends: loss_charges.yaml
question: What does it cost to keep a feeder's limits by a fixed charge, and by a causal one?

scenarios:
  free: {}
  voltage_fixed: {market.violation_charge: {scheme: fixed, limits: [voltage]}}
  voltage_linear: {market.violation_charge: {scheme: causal, limits: [voltage], estimator: linear}}
  voltage_ac: {market.violation_charge: {scheme: causal, limits: [voltage], estimator: ac}}
  lines_fixed: {market.violation_charge: {scheme: fixed, limits: [lines]}}
  lines_ptdf: {market.violation_charge: {scheme: causal, limits: [lines], estimator: ptdf}}
  lines_linear: {market.violation_charge: {scheme: causal, limits: [lines], estimator: linear}}
  lines_ac: {market.violation_charge: {scheme: causal, limits: [lines], estimator: ac}}
  everything:
    market.loss_charge.policy: marginal
    market.violation_charge.scheme: causal

output:
  summary: [welfare, volume, violation_revenue, ac_v_min, ac_v_max, ac_max_loading]
  figures: [charges-14, charges-15, charges-16, charges-17, charges-18, charges-19, charges-20, charges-21, charges-22,
            charges-table8]
