"""A store with a damaged byte loses nothing."""

import numpy as np
import pytest

import transcribe as tr
from epicampaign import sis
from transcribe.batch._store import Shelf, _encode


@pytest.mark.long
def test_every_damaged_byte_of_a_part_is_noticed_or_harmless(tmp_path):
    tr.solve_batch(sis(), {"beta": [0.8, 0.9]}, store=tmp_path)
    file = max(tmp_path.glob("*-*.npz"), key=lambda file: file.stat().st_size)
    content, whole, noticed = file.read_bytes(), _encode(Shelf(tmp_path).load(file.stem)), 0
    directory = content.index(b"PK\x01\x02")
    places = [*range(0, directory, 7), *range(directory, len(content))]
    for place in places:
        file.write_bytes(
            content[:place] + bytes([content[place] ^ (1, 8, 255)[place % 3]]) + content[place + 1 :]
        )
        if (shelf := Shelf(tmp_path)).find(file.stem):
            np.testing.assert_equal(_encode(shelf.load(file.stem)), whole)
        else:
            noticed += 1
    assert noticed > len(places) / 2


def test_a_damaged_store_resumes(tmp_path):
    rows = {"beta": np.linspace(0.5, 1.5, 20)}
    first = tr.solve_batch(sis(), rows, store=tmp_path).table
    for file in tmp_path.glob("*.npz"):
        content = bytearray(file.read_bytes())
        content[content.index(b"PK\x01\x02") + 8] |= 1  # the flag for a password
        file.write_bytes(content)
    assert tr.solve_batch(sis(), rows, store=tmp_path).table.equals(first)
    assert tr.load_batch(tmp_path).table["cost"].equals(first["cost"])
