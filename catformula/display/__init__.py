"""Results as text, HTML, LaTeX, Markdown, CSV, JSON and plots. Nothing here computes statistics."""
