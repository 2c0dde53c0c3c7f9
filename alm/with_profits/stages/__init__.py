"""A year of the fund: assets, crediting and policies, after which shareholders settle.

Equation numbers are those of Consiglio, Saunders and Zenios (2006).
"""
