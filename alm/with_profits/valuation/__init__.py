"""The market-consistent balance sheet of a fund."""
