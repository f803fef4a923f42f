"""What a live or simulated run leaves behind, and the figures by which it is judged."""
