"""Risk premiums and tail reserves for a guarantee that is not hedged."""
