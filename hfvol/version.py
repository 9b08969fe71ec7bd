__version__ = "0.5.0"
FORMAT = 1  # of stored results
METHOD = 4  # of the headline; pipeline/results/earlier_releases.py says what the others got wrong
