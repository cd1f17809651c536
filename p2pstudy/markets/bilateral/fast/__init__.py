"""`method: central`, which gives the optimum of `formulation.py` without a variable for every pair.

Agents at one place face the same fees and preferences, so the cost of trading depends only on the totals between
places, and any totals can be shared out among their agents. With one cost between all places there is one price, which
`pool.py` searches for. Otherwise `program.py` solves for some pairs of places, and adds pairs until the prices show
that none of the others would gain by trading.
"""
