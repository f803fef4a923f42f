"""From what running nodes say of themselves to a scenario."""
