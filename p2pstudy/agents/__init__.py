"""Who is in the market, and who may trade with whom."""
