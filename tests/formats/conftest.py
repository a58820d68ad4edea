import pytest

import transcribe as tr


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "data.csv").write_text(content, "utf-8")
        return tr.read_series(path, **options)

    return read
