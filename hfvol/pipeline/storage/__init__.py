"""Where results are kept: in OUT, as checked files under locks, or in memory."""
