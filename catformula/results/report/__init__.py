"""What the report of a fit says: its numbers by term, its sentences, and what goes where."""
