"""The paper's Monte Carlo study, and tables with a known effect curve."""
