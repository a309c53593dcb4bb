"""Contingency tables: tests of association, ratios, and Simpson's paradox."""
