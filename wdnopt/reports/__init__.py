"""What people read of a result: the HTML page, plots and tables. What differs between kinds is in kinds/."""
