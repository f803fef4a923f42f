"""What a node asks of other servers: whether its data center is up, and another proxy's load."""
