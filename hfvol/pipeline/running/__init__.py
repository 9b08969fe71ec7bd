"""Bring days up to date: what is fresh, the one executor, one day, and the way through many."""
