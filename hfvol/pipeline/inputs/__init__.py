"""Where a day's rows come from: files, the caller's arrays or the demo; and what is there."""
