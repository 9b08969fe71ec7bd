"""Diagnostics, tuning, the panel and the accuracy study."""
