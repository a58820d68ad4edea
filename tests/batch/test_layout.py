import numpy as np
import pytest

from transcribe.batch._layout import SAMPLE, cover, extremes


@pytest.mark.parametrize(("count", "known"), [(0, 0), (0, 5), (1, 0), (3000, 0), (3000, 40)])
def test_a_cover_has_the_first_row_of_each_cube_that_lacks_one(count, known):
    rng = np.random.default_rng(count + known)
    places = rng.normal(size=(4000, 3))
    given, rows = np.split(rng.permutation(len(places))[: known + count], [known])
    cubes, firsts = (places - places.min(axis=0)) // 0.75, {}
    for row in (*given, *rows):
        firsts.setdefault(tuple(cubes[row]), row)
    assert cover(places, rows, given, 0.75).tolist() == [row for row in firsts.values() if row not in given]


def test_the_extremes_of_a_large_table_include_an_outlier_beyond_the_sample():
    rng = np.random.default_rng(0)
    places, (left_out, *rows) = rng.random((3 * SAMPLE, 2)), rng.permutation(3 * SAMPLE)
    places[rows[-1], 1], places[left_out, 1] = 5, 9
    picked = extremes(places, np.array(rows), 4)
    assert picked[0] == rows[-1]
    assert left_out not in picked
