import pytest

from support import native_documents as documents


@pytest.fixture
def ucte(write):
    return write("network.uct", documents.ucte_network())
