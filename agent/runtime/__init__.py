"""What every long-running process of ours shares: the loop, signals, logs and small HTTP APIs."""
