"""The day as a flow of power through a network, which is `method: central`.

It gives the formulation's answer with far fewer variables, for three reasons.

- Households with the same tariff, the same fees and the same partners are one bloc to the market. Only the bloc's
  total matters to the cost, and the tie rules share it in proportion to the meters (`network.py`).
- A fee that adds up along a tree is the cost of a flow on that tree, so it needs no variable for each pair
  (`routes.py`). A pair whose fee exceeds the buyer's retail price less the seller's never trades.
- The optima of one objective are the flows that leave every arc with a reduced cost at its bound. Each tie rule
  therefore moves only the few arcs that remain (`arcs.py`).
"""
