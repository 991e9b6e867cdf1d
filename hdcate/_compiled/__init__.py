"""The compiled loops of the first stage. Each has a NumPy twin in the tests."""
