"""The price iteration, in which no party sees the model of another."""
