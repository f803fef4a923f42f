"""A testbed in containers: the files that describe it, and what runs inside them."""
