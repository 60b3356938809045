"""Instances and tables in, result folders out."""
