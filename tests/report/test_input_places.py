import pytest

from sojourn.report.input_places import place_inside


@pytest.mark.parametrize(
    ("path", "place"),
    [
        ("tables/a.csv", "tables/a.csv"),
        ("D:/data/a.csv", "outside/root/D/data/a.csv"),
        ("//server/share/a.csv", "outside/root/server/share/a.csv"),
    ],
)
def test_a_file_on_a_drive_or_a_share_goes_inside_the_folder(path, place):
    assert place_inside(path) == place
