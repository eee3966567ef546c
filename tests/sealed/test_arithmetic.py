"""The secret arithmetic against Python's integers, up to the edges of its range."""

import asyncio
import math
import random

import numpy as np
import pytest
from scipy.stats import chisquare

from sylvnet.nodes.methods.sealed.secret.committee import LARGEST_MASKED, Committee
from sylvnet.nodes.methods.sealed.secret.comparison import LARGEST_COMPARED, clip, is_negative
from sylvnet.nodes.methods.sealed.secret.masks import MASK_BITS
from sylvnet.nodes.methods.sealed.secret.randomness import Stream
from sylvnet.nodes.methods.sealed.secret.residues import MODULUS, PRIMES, divide, of_integers, to_integers
from sylvnet.nodes.methods.sealed.secret.shared import encode
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.runtime.key_file import new_keyrings
from sylvnet.schemas.errors import ClusterError

collusions = pytest.mark.parametrize("collusion", [1, 2])


def together(work, collusion=1, keyrings=None):
    """What node 1 gets from `work`, on a path whose first node is outside the committee."""
    size = 2 * collusion + 2
    weights = [{peer: 1.0 for peer in (node - 1, node + 1) if 0 <= peer < size} for node in range(size)]
    everyone, keyrings = [], keyrings or new_keyrings(size)
    everyone += [MemoryLinks(node, weights[node], everyone) for node in range(size)]

    async def take_part(node):
        net = Network(node, weights, everyone[node])
        net.is_numeric = False
        return await work(await Committee.form(net, list(range(1, size)), keyrings[node], b""))

    async def main():
        return (await asyncio.gather(*map(take_part, range(size))))[1]

    return asyncio.run(main())


async def dealt(committee, numbers, bound=None, fraction=0):
    numbers = np.array(numbers, object)
    own = of_integers(numbers.flat).astype(np.float32).reshape(-1, *numbers.shape)
    bound = bound or math.hypot(*numbers.flat) / 2**fraction
    return (await committee.deal(own, {0: numbers.shape}, fraction, bound))[0]


def integers(seed, bits, *shape):
    chance = random.Random(seed)
    return np.array([chance.randint(-(2**bits), 2**bits) for _ in range(math.prod(shape))], object).reshape(shape)


def test_the_primes_are_prime_and_leave_room_for_every_mask():
    assert all(all(prime % k for k in range(2, 2049)) for prime in PRIMES)
    assert len(set(PRIMES)) == len(PRIMES)
    assert math.comb(9, 4) * 2**MASK_BITS < MODULUS // 4
    # Up to 2⁶ of a run's truncations are of the largest size, each with up to 2²⁴ entries, 2¹² times its norm in all.
    assert MASK_BITS - LARGEST_MASKED - 12 - 6 > 40


@pytest.mark.parametrize("bits", [16, 96, 192, 320])
def test_division_rounds_to_within_half_a_unit(bits):
    numbers = [*integers(bits, 393, 200), 0, 1, -1, 2**bits // 2, MODULUS // 4, -(MODULUS // 4)]
    quotients = to_integers(divide(of_integers(numbers), bits))
    assert all(100 * abs((q << bits) - x) <= 51 << bits for q, x in zip(quotients, numbers, strict=True))


def test_floats_are_encoded_exactly():
    values = np.array([0.0, -0.0, 1, -1 / 3, 2.0**-96, 2.0**-98, 2.0**31 - 2.0**-21, -(2.0**57), np.pi * 1e-12])
    assert to_integers(encode(values)).tolist() == [round(float(value) * 2**96) for value in values]


@collusions
@pytest.mark.parametrize(("rows", "inner", "columns"), [(1, 1, 1), (3, 5, 2), (1, 4100, 2), (60, 2, 60)])
def test_products_match_to_the_last_units(collusion, rows, inner, columns):
    a, b = integers(0, 150, rows, inner), integers(1, 150, inner, columns)

    async def work(committee):
        product = await dealt(committee, a, fraction=96) @ await dealt(committee, b, fraction=96)
        (truncated,) = await committee.truncate(product)
        return [await committee.open_masked(x) for x in (await committee.reshare(product), truncated)], committee.error

    (exact, truncated), error = together(work, collusion)
    assert (exact == a @ b).all()
    assert np.abs(truncated * 2**96 - a @ b).max() <= error * 2**96


def test_the_largest_residues_do_not_overflow_a_long_sum():
    extreme = (MODULUS - 1) // 2  # (p − 1) / 2 modulo each prime

    async def work(committee):
        row = committee.public(np.ones((1, 4096))) * extreme
        return await committee.open_masked(row @ row.T)

    assert (together(work)[0, 0] - 4096 * extreme**2) % MODULUS == 0


def test_symmetric_products_and_norms():
    a = integers(2, 60, 70, 3)

    async def work(committee):
        x = await dealt(committee, a)
        parts = x.upper_product(x.T).mirrored(), x.squared_norm(), (x @ x.T).trace(), 5 - x[:2] * 3
        return [await committee.open_masked(part) for part in parts]

    for found, expected in zip(together(work), (a @ a.T, (a * a).sum(), (a * a).sum(), 5 - 3 * a[:2]), strict=True):
        assert np.all(found == expected)


@collusions
def test_truncation_at_the_edge_of_its_range(collusion):
    edge = 2**LARGEST_MASKED
    numbers = [edge, -edge, edge - 1, 0, -1, 1, 2**95, -(2**95)]

    async def work(committee):
        x = await dealt(committee, numbers, 2.0**LARGEST_MASKED / 2**192, 192)
        found = [await committee.truncate(x, fraction=fraction) for fraction in (176, 96, 0, -128)]
        return [await committee.open_masked(part) for (part,) in found], committee.error

    found, error = together(work, collusion)
    for quotients, shift in zip(found, (16, 96, 192, 320), strict=True):
        assert all(abs((q << shift) - x) <= error << shift for q, x in zip(quotients, numbers, strict=True))


@collusions
@pytest.mark.parametrize("bits", [1, 2, 31, 64, LARGEST_COMPARED])
def test_comparisons_are_exact(collusion, bits):
    edge = 2**bits - 1
    numbers = [edge, -edge, 0, 1, -1, *integers(bits, bits - 1, 20)]

    async def work(committee):
        (signs,) = await is_negative(committee, await dealt(committee, numbers, 0.999 * 2.0**bits))
        return await committee.open_masked(signs), [await committee.any(signs[k], signs[2]) for k in range(2)]

    signs, opened = together(work, collusion)
    assert signs.tolist() == [number < 0 for number in numbers]
    assert opened == [False, True]


def test_a_matrix_out_of_range_becomes_zeros():
    async def work(committee):
        found = [await clip(committee, await dealt(committee, [[size, 1]]), 2.0**30) for size in (2**29, 2**31)]
        return [[(await committee.open_masked(part)).tolist() for part in pair] for pair in found]

    assert together(work) == [[0, [[2**29, 1]]], [1, [[0, 0]]]]


@pytest.mark.parametrize("step", [lambda c, x: c.truncate(x * x), is_negative, lambda c, x: c.reshare(x * x * x)])
def test_what_could_outgrow_its_mask_or_degree_is_refused(step):
    async def work(committee):
        await step(committee, await dealt(committee, [1], 2.0**LARGEST_COMPARED))

    with pytest.raises(ArithmeticError):
        together(work)


def test_a_node_without_the_pinned_key_cannot_join():
    keyrings = new_keyrings(4)
    keyrings[3] = keyrings[3]._replace(secret=bytes(range(32)))
    with pytest.raises(ClusterError, match="not authentic"):
        together(lambda committee: asyncio.sleep(0), keyrings=keyrings)


def test_random_residues_are_uniform_up_to_their_ends():
    draws = Stream(bytes(32)).residues(200_000)
    assert (draws.max(axis=1) < PRIMES).all()
    # Folding the draws that are too large onto the first ones would double those.
    gaps = 2**22 - np.array(PRIMES)[:, None]
    assert (draws < gaps).sum() < 1.4 * 200_000 * gaps.sum() / 2**22
    assert chisquare(np.bincount((64 * (draws / np.array(PRIMES)[:, None])).astype(int).ravel())).pvalue > 1e-3
