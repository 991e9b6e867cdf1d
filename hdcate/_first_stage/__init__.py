"""From a sample to doubly robust scores."""
