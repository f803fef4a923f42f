"""The evaluation of "Distributed Load Management Algorithms in Anycast-based CDNs", repeated."""
