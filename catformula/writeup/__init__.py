"""From any result to the words of a paper."""
