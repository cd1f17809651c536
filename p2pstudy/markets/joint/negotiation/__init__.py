"""The decentralised method of the joint market, in which every agent and every operator solves its own part."""
