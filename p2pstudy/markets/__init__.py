"""The market designs, the contract that they keep, and what they share."""
