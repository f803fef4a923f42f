"""The correlation matrix, from the logs of name servers and proxies."""
