"""Drawing with matplotlib. Import these modules inside the function that draws, never above it."""
