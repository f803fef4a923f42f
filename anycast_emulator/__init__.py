"""The world around the nodes: scenarios, the network, users, testbeds and analysis."""
