"""What the model gives without a run: the two optima, and where greedy comes to rest."""
