"""Each party's answer without a general solver, and why it is the answer of `formulation.py`.

- A schedulable consumer's state is affine in its use, so its program has bounds only. All are solved in one batch.
- The TSO's program falls apart by slot unless a ramp binds, and the supply curve then gives its optimum. Where that
  would break a ramp, the whole quadratic program is solved.
- A DSO's flows come from a sweep, and its prices from the sweep's adjoint. They are accepted only where they meet the
  cone program's optimality conditions. Any other feeder and slot goes to the cone program itself.
"""
