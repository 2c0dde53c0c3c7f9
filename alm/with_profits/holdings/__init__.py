"""The assets that a fund holds today, line by line, and their totals by asset and year."""
