"""A day's summary and tables, their marks, and the reading of earlier releases."""
