import pytest

from synthrain.files import read_gauges


@pytest.fixture
def read(tmp_path):
    """Read texts or bytes as the gauge files g0.csv, g1.csv and so on."""

    def write(content, name):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    def read(*contents, stations=None, **options):
        paths = [write(content, f"g{number}.csv") for number, content in enumerate(contents)]
        return read_gauges(paths, stations=stations and write(stations, "stations.csv"), **options)

    return read
