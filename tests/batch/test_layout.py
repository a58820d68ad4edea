import numpy as np

from transcribe.batch._layout import SAMPLE, extremes


def test_the_extremes_of_a_large_table_include_an_outlier_beyond_the_sample():
    rng = np.random.default_rng(0)
    places, (left_out, *rows) = rng.random((3 * SAMPLE, 2)), rng.permutation(3 * SAMPLE)
    places[rows[-1], 1], places[left_out, 1] = 5, 9
    picked = extremes(places, np.array(rows), 4)
    assert picked[0] == rows[-1]
    assert left_out not in picked
