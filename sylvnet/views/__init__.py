"""Progress lines, plots and the HTML report."""
