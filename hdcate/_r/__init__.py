"""R in both directions: the engine behind `catebands`, and a comparator that runs in R."""
