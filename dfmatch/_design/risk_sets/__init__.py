"""Matching in time: each case with those who were at risk when it became one."""
