"""A regime's parameters and shocks. It knows no product."""
