from tests.support.fixtures import new_exam, private_store, server  # noqa: F401
