"""Self-contained HTML pages: the frame, the look of a plot, and what goes on each page."""
