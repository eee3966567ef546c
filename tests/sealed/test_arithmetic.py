"""The secret arithmetic against Python's integers, up to the edges of its range."""

import asyncio
import math
import random

import numpy as np
import pytest
from scipy.stats import chisquare, kstest

from sylvnet.nodes.methods.sealed.secret.chinese_remainders import coordinates, low_digits, quotients
from sylvnet.nodes.methods.sealed.secret.committee import LARGEST_COMPARED, LARGEST_TRUNCATED
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative
from sylvnet.nodes.methods.sealed.secret.forming import form_committee
from sylvnet.nodes.methods.sealed.secret.masked.masks import MASK_BITS
from sylvnet.nodes.methods.sealed.secret.padded import trio
from sylvnet.nodes.methods.sealed.secret.randomness import Stream
from sylvnet.nodes.methods.sealed.secret.residues import MODULUS, PRIMES, of_integers, reduce, to_integers
from sylvnet.nodes.methods.sealed.secret.shared import encode
from sylvnet.nodes.methods.sealed.secret.whole_numbers import maxima, one_hot, two_to_the
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.runtime.key_file import new_keyrings
from sylvnet.schemas.errors import ClusterError

_TERMS = {}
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
        return await work(await form_committee(net, list(range(1, size)), keyrings[node], b""))

    async def main():
        return (await asyncio.gather(*map(take_part, range(size))))[1]

    return asyncio.run(main())


async def dealt(committee, numbers, bound=None, fraction=0):
    numbers = np.array(numbers, object)
    own = of_integers(numbers.flat).astype(np.float32).reshape(-1, *numbers.shape)
    bound = bound or math.hypot(*numbers.flat) / 2**fraction
    return (await committee.deal(own, {0: numbers.shape}, fraction, bound))[0]


async def opened(committee, x):
    """As Python's integers, from all members' shares."""
    terms = _TERMS.setdefault(committee.coins.octets(16).tobytes(), [])
    if committee.is_member:
        terms.append(x.residues.astype(float) * committee.lagrange)
    while len(terms) < len(committee.members):
        await asyncio.sleep(0)
    return to_integers(sum(terms))


def integers(seed, bits, *shape):
    chance = random.Random(seed)
    return np.array([chance.randint(-(2**bits), 2**bits) for _ in range(math.prod(shape))], object).reshape(shape)


def test_the_primes_are_prime_and_leave_room_for_every_mask():
    assert all(all(prime % k for k in range(2, 2049)) for prime in PRIMES)
    assert len(set(PRIMES)) == len(PRIMES)
    assert math.comb(9, 4) * 2**MASK_BITS < MODULUS // 4
    # Up to 2⁶ of a run's truncations are of the largest size, each with up to 2²⁴ entries, 2¹² times its norm in all.
    assert MASK_BITS - LARGEST_TRUNCATED - 12 - 6 > 40


@pytest.mark.parametrize(("width", "bits"), [(18, 1), (18, 96), (18, 320), (11, 71), (4, 16)])
def test_quotients_and_digits_are_exact_up_to_the_ends_of_the_modulus(width, bits):
    end = math.prod(PRIMES[:width]) // 2  # float64 cannot tell on which side of it these lie
    numbers = [*integers(bits, end.bit_length() - 1, 200), 0, 1, -1, 2**bits // 2, end, -end, end - 5, 5 - end]
    y = reduce(coordinates(of_integers(numbers)[:width]))
    found = to_integers(reduce(quotients(y, bits, len(PRIMES))))
    assert all(100 * abs((q << bits) - x) <= 58 << bits for q, x in zip(found, numbers, strict=True))
    assert low_digits(y, 7).tolist() == [[x >> 6 * place & 63 for place in range(7)] for x in numbers]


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
        return [await opened(committee, x) for x in (await committee.reshare(product), truncated)], committee.error

    (exact, truncated), error = together(work, collusion)
    assert (exact == a @ b).all()
    assert np.abs(truncated * 2**96 - a @ b).max() <= error * 2**96


def test_the_largest_residues_do_not_overflow_a_long_sum():
    extreme = (MODULUS - 1) // 2  # (p − 1) / 2 modulo each prime

    async def work(committee):
        row = committee.public(np.ones((1, 4096))) * extreme
        return await opened(committee, row @ row.T)

    assert (together(work)[0, 0] - 4096 * extreme**2) % MODULUS == 0


def test_symmetric_products_and_norms():
    a = integers(2, 60, 70, 3)

    async def work(committee):
        x = await dealt(committee, a)
        parts = x.upper_product(x.T).mirrored(), x.squared_norm(), (x @ x.T).trace(), 5 - x[:2] * 3
        return [await opened(committee, part) for part in parts]

    for found, expected in zip(together(work), (a @ a.T, (a * a).sum(), (a * a).sum(), 5 - 3 * a[:2]), strict=True):
        assert np.all(found == expected)


@collusions
def test_truncation_at_the_edge_of_its_range(collusion):
    edge = 2**LARGEST_TRUNCATED
    numbers = [edge, -edge, edge - 1, 0, -1, 1, 2**95, -(2**95)]

    async def work(committee):
        x = await dealt(committee, numbers, 2.0**LARGEST_TRUNCATED / 2**192, 192)
        found = [await committee.truncate(x, fraction=fraction) for fraction in (176, 96, 0, -128)]
        return [await opened(committee, part) for (part,) in found], committee.error

    found, error = together(work, collusion)
    for results, shift in zip(found, (16, 96, 192, 320), strict=True):
        assert all(abs((q << shift) - x) <= error << shift for q, x in zip(results, numbers, strict=True))


@collusions
@pytest.mark.parametrize("bits", [1, 2, 31, 64, LARGEST_COMPARED])
def test_comparisons_are_exact(collusion, bits):
    edge = 2**bits - 1
    numbers = [edge, -edge, 0, 1, -1, *integers(bits, bits - 1, 20)]

    async def work(committee):
        (signs,) = await is_negative(committee, await dealt(committee, numbers, 0.999 * 2.0**bits))
        return await opened(committee, signs), [await committee.any(signs[k], signs[2]) for k in range(2)]

    signs, bits_told = together(work, collusion)
    assert signs.tolist() == [number < 0 for number in numbers]
    assert bits_told == [False, True]


@collusions
def test_exponents(collusion):
    exponents = [0, -1, -37, -100, -101, -30_000]

    async def work(committee):
        x = await dealt(committee, exponents)
        found = await two_to_the(committee, x, 100), await maxima(committee, x, np.array([2, 2, 0, 0, 0, 0]), 3, 7)
        return [(await opened(committee, part)).tolist() for part in (*found, await one_hot(committee, -x[2:3], 40))]

    assert together(work, collusion) == [[2**100, 2**99, 2**63, 1, 0, 0], [-37, 7, 0], np.eye(40)[37].tolist()]


@pytest.mark.parametrize(("count", "groups"), [(2, 1), (40, 1), (60, 25), (5000, 90)])
def test_maxima_of_groups_of_any_size_with_ties(count, groups):
    rng = np.random.default_rng(count)
    numbers, group_of = rng.integers(-count // 3, count // 3 + 1, count), rng.integers(0, groups, count)

    async def work(committee):
        return await opened(
            committee, await maxima(committee, await dealt(committee, numbers.tolist()), group_of, groups, 7)
        )

    assert together(work).tolist() == [max(numbers[group_of == group], default=7) for group in range(groups)]


@pytest.mark.parametrize("bytes_a_round", [5000, 6 << 20])
def test_every_node_deals_and_gets_its_own_array_in_any_number_of_rounds(monkeypatch, bytes_a_round):
    monkeypatch.setattr(trio, "_BYTES_A_ROUND", bytes_a_round)
    arrays = {node: integers(node, 25, 1 + 900 * node).astype(float) for node in range(4)}

    async def work(committee):
        shapes = {node: array.shape for node, array in arrays.items()}
        parts = await committee.deal(encode(arrays[committee.node], 0), shapes, 0, 2.0**32)
        own = await committee.hand_over({node: parts[node - 1] * parts[node - 1] for node in arrays})
        assert own.tolist() == (arrays[(committee.node - 1) % 4] ** 2).tolist()
        return len(own)

    assert together(work) == 1


def test_fewer_primes_hold_what_they_promise_and_refuse_more():
    a = integers(3, 90, 4, 4)

    async def work(committee, factor):
        narrow = committee.holding(190)
        x = await dealt(narrow, a, fraction=71)
        square = await committee.rounded(x @ x * factor, 71)
        return x.width, square.width, await opened(committee, square)

    *widths, square = together(lambda committee: work(committee, 1))
    assert widths == [11, 18]
    assert np.abs(square * 2**71 - a @ a).max() <= 2 * 2**71
    with pytest.raises(ArithmeticError):
        together(lambda committee: work(committee, 2**20))


def test_the_coins_are_gaussian():
    assert kstest(Stream(bytes(32)).gaussians(200_001), "norm").pvalue > 1e-3


def test_a_matrix_out_of_range_becomes_zeros():
    async def work(committee):
        found = [await clip(committee, await dealt(committee, [[size, 1]]), 2.0**30) for size in (2**29, 2**31)]
        return [[(await opened(committee, part)).tolist() for part in pair] for pair in found]

    assert together(work) == [[0, [[2**29, 1]]], [1, [[0, 0]]]]


@pytest.mark.parametrize("step", [lambda c, x: c.truncate(x * x), is_negative, lambda c, x: c.reshare(x * x * x)])
def test_what_could_outgrow_the_arithmetic_or_its_degree_is_refused(step):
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
