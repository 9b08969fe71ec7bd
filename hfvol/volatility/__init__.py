"""Section 4 of the paper and the classical measures: arrays in, arrays out."""
