"""Tables, plots, pages, number formats and reasons in words."""
