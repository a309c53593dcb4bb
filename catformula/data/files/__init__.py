"""The one file reader. See docs/data.md for its rules."""
