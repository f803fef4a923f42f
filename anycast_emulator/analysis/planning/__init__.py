"""What `solve` tells an operator: the optimum beside greedy, and which law to pick."""
