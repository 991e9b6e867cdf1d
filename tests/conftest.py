pytest_plugins = ["tests.r_support"]
