import pytest

import iamkit


@pytest.fixture
def read(tmp_path):
    def read(content, quantity="rate", **options):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return iamkit.read_table(tmp_path / "table.csv", quantity, **options)

    return read
