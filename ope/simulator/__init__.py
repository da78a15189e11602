"""Logs with a known truth."""
