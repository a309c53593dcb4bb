"""Weighted least squares on the cells, shared by categorical and numeric responses."""
