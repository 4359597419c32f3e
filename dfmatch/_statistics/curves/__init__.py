"""Lets the data add products, squares and bends to a logistic model."""
