"""Summaries, plots, reports and saved files. They read results, which know nothing of them."""
