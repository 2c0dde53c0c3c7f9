"""Shows results: in the terminal, as a web page, as charts and in spreadsheets."""
