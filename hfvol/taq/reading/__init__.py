"""From the columns of a vendor's table to the same rows of trades or quotes."""
