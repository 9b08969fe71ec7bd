"""Bring days up to date: what is fresh, the one executor, one day, many days, and workers."""
