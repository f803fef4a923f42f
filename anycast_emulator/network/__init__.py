"""The emulated Internet: anycast routing, faults and the data center."""
