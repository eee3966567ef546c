"""A wrong size in a cluster file could be anybody's."""

import pytest
import zmq

from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.errors import InputError


def plan(job, blocks):
    def member(**fields):
        return {"address": "127.0.0.1:7000", "public_key": zmq.curve_keypair()[0].decode(), **fields}

    nodes = [member(name=name, block=block) for name, block in zip("abc", blocks, strict=True)]
    fields = {"name": "grid", "edges": [("a", "b"), ("b", "c")], "job": job, "coordinator": member(), "nodes": nodes}
    return Cluster.checked(fields).plan


@pytest.mark.parametrize(
    ("job", "blocks", "words"),
    [
        ({"kind": "stability", "n": 9}, [4, 3, 3], "add up to 10, but the job has n = 9 states.*a 4, b 3, c 3"),
        ({"kind": "stability", "n": 9}, [2, 3, 3], "add up to 8, but the job has n = 9 states.*a 2, b 3, c 3"),
        ({"kind": "stability", "n": 9}, ["0-2", 4, 3], "past the end.*n = 9.*a '0-2', b 4, c 3"),
        ({"kind": "solve", "n": 9, "m": 4, "partition": "columns"}, [3, 3, 3], "m = 4 columns"),
        ({"kind": "solve", "n": 4, "m": 9, "partition": "rows"}, [3, 3, 3], "n = 4 rows"),
    ],
)
def test_the_sizes_their_sum_and_the_dimension_are_given(job, blocks, words):
    with pytest.raises(InputError, match=words):
        plan(job, blocks)


@pytest.mark.parametrize(("partition", "n", "m"), [("columns", 4, 9), ("rows", 9, 4)])
def test_only_the_side_that_is_cut_must_add_up(partition, n, m):
    blocks = plan({"kind": "solve", "n": n, "m": m, "partition": partition}, [2, 3, 4]).blocks
    assert [block.tolist() for block in blocks] == [[0, 1], [2, 3, 4], [5, 6, 7, 8]]
