"""A first look at the data: `describe`, and ordinary correspondence analysis."""
