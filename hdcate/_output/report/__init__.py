"""A fit as a web page, with the files that a paper needs."""
