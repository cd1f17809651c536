"""The decentralised methods. `exchange.py` runs the rounds, and each other module is one way for peers to answer."""
