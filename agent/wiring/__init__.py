"""What joins a node's listeners and monitors to its controller."""
