"""Byte streams for test_differential.py, and the means to compare two servers' replies to them."""
