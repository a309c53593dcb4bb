"""The ways in which cases are sampled. Each says how a sum over the cases varies."""
