"""A real anycast network in Linux namespaces: BIRD, Unbound, nginx and unmodified nodes."""
