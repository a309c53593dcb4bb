"""Formula text to terms, and the functions that a formula may call. Knows no data source."""
