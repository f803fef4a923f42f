"""What a node asks of other servers: whether they are up, and how much load they have."""
