"""The best hedge under costs, by dynamic programming."""
