import gc

pytest_plugins = ["tests.dask_support", "tests.r_support"]


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.get_closest_marker("first") is None)


def pytest_collection_finish():
    # Every search for cycles would otherwise walk all the modules and tests again.
    gc.freeze()
