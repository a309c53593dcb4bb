"""A numeric response: ANOVA, response tables, effects and backfitting."""
