"""Compares the groups before and after matching, for the tables, the plots and the page."""
