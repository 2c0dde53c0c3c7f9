"""The price of a guarantee, and its riskless strategy."""
