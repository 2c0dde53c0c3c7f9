"""The equations as one compiled loop, for the search and for every valuation. It holds none of its own."""
