"""Random changes to an input: to its bytes, to its tokens, or to a decoded document."""

import copy
import math
import re

_TOKEN = re.compile(rb"[0-9]+|[A-Za-z_]+|[\x80-\xff]+|.", re.DOTALL)
EDGE_NUMBERS = [
    *(0, 1, -1, 2, 0.5, -0.0, 192, 255, 2**28, 2**31, 2**53 + 1, 2**63, -(2**63), 2**64 - 1),
    *(1e11, 99999999999.9, -99999999999, 1772352000, 1772352001.5, 1772352002000, 202603010800),
    *(5e-324, 1e-9, 1.7e308, -1.7e308, 10**400, math.inf, math.nan),
]
EDGE_TEXTS = [
    *("", " ", "a", "0", "1,234", "1.5 kW", "3 °F", "on", "nan", "1e999", "²", "٣", "\0", "a/+"),
    *("[1, 2]", "[[1], [2]]", "2026-03-01T08:00:00Z", "01/02/03", "9" * 400, "\ud800", "a.b"),
]


def words(text):
    """A long list of short words, written on one line."""
    return text.split()


def mutate_tokens(data, dictionary, rng):
    """Replace, insert, delete or repeat a few tokens. A token is a number, a word or one byte."""
    tokens = _TOKEN.findall(data)
    for _ in range(rng.randint(1, 3)):
        start = rng.randint(0, len(tokens))
        end = start + rng.choice([0, 1, 1, 1, 2, 5])
        tokens[start:end] = rng.choice(
            [
                [],
                [rng.choice(dictionary)],
                [rng.choice(dictionary)],
                [rng.randbytes(1)],
                [str(rng.choice(EDGE_NUMBERS)).encode()],
                tokens[start:end] * rng.choice([2, 2, 3, 40, 300]),
            ]
        )
    return b"".join(tokens)


def mutate_document(value, leaves, rng):
    """A copy with one part changed. New names and values come from `leaves`."""
    if isinstance(value, dict | list) and value and rng.random() < 0.92:
        value = copy.copy(value)
        at = rng.choice([*value]) if isinstance(value, dict) else rng.randrange(len(value))
        choice = rng.random()
        if choice < 0.7:
            value[at] = mutate_document(value[at], leaves, rng)
        elif choice < 0.8:
            del value[at]
        elif isinstance(value, dict):
            value[rng.choice(leaves)] = rng.choice([value[at], rng.choice(EDGE_NUMBERS)])
        else:
            value.insert(at, mutate_document(value[at], leaves, rng))
        return value
    leaf = rng.choice(rng.choice([leaves, EDGE_NUMBERS, EDGE_TEXTS, [None, True, False, [], {}]]))
    return rng.choice([leaf, leaf, leaf, leaf, [value], [value, leaf], {rng.choice(leaves): value}])
