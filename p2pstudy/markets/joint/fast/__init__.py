"""The joint market without a variable for each trade. It gives the answer of `formulation.py` for two reasons.

The grid sees only the sum of an agent's injections, which is its power. And where trades are free and of either sign,
a connected graph of partners can settle any dispatch whose powers add up to the losses, whoever is allocated them. So
the trades and the allocation drop out, and what is left is a nodal optimal power flow (`central`, `operators`).

Payments need only each agent's share of each line, which is the allocation matrix summed over its rows (`shares`).
"""
