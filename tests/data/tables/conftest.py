import pytest

import gamejax as gj


@pytest.fixture
def read_columns(tmp_path):
    """Write a header and columns to a file, and read it."""

    def read(header, *columns, between=",", **options):
        rows = [between.join(map(str, row)) for row in zip(*columns, strict=True)]
        path = tmp_path / "table.csv"
        path.write_text("\n".join([header, *rows, ""]), "utf-8")
        return gj.read_table(path, **options)

    return read
