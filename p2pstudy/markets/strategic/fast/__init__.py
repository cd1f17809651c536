"""The DSO's program and the generator's search as sparse matrices for HiGHS, and why they equal `formulation.py`.

- A limit that the devices' bounds, or other limits, already enforce changes no feasible dispatch, and is left out.
- Each big-M of the search is a proven bound on a slack or a multiplier, so it cuts off no solution. The search's two
  further rows hold at every solution, and its start is only a first guess.
- The offers found are cleared again in the plain program, and only that result is reported.
"""
