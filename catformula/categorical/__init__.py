"""A categorical response: tau, the C statistic, their inference, and MNSCA."""
