"""Trade files: their layouts, reading, the calendar, cleaning, WRDS and simulated tapes."""
