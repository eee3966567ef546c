"""Secrecy rests on the public bound that each shared array carries."""

import math

from sylvnet.nodes.methods.sealed import chains, columns, inputs, operators, solution, time_domains, verdict
from sylvnet.nodes.methods.sealed.secret import comparison, whole_numbers
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.residues import to_integers
from sylvnet.nodes.methods.sealed.subsystems import interconnection
from sylvnet.nodes.methods.sealed.whole import balancing, dealing


def check_claimed_bounds(monkeypatch):
    """Put the shares of everything that gets a mask together, and compare it with the bound that it claims."""
    masked, truncate, is_negative = {}, Committee.truncate, comparison.is_negative

    def record(committee, values):
        if committee._masks:
            for value in values:
                committee.seen = getattr(committee, "seen", 0) + 1
                terms = masked.setdefault(committee.seen, [])
                terms.append(value.residues.astype(float) * committee._masks.lagrange)
                if len(terms) == len(committee.members):
                    numbers = to_integers(sum(masked.pop(committee.seen)))
                    assert math.hypot(*numbers.flat) <= 2**value.bits * (1 + 1e-9)

    async def watched_truncate(committee, *products, **options):
        record(committee, products)
        return await truncate(committee, *products, **options)

    async def watched_comparison(committee, *values):
        record(committee, values)
        return await is_negative(committee, *values)

    async def watched_digits(committee, x):
        record(committee, [x])
        return await comparison.binary_digits(committee, x)

    monkeypatch.setattr(whole_numbers, "binary_digits", watched_digits)
    monkeypatch.setattr(Committee, "truncate", watched_truncate)
    for module in (
        balancing,
        chains,
        dealing,
        columns,
        comparison,
        inputs,
        solution,
        time_domains,
        verdict,
        whole_numbers,
        interconnection,
        operators,
    ):
        monkeypatch.setattr(module, "is_negative", watched_comparison)
