"""Row and column labels, and how they put a problem's matrices in one order."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError

Labels = tuple[str, ...]
ROWS, COLUMNS = 0, 1


@dataclass(frozen=True, eq=False)
class Labelled:
    values: Matrix
    rows: Labels | None = None
    columns: Labels | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    def labels(self, side: int) -> Labels | None:
        return self.columns if side == COLUMNS else self.rows

    def transposed(self) -> Self:
        return type(self)(self.values.T, self.columns, self.rows)

    def taken(self, side: int, indices: Sequence[int]) -> Self:
        labels = self.labels(side)
        labels = labels and tuple(labels[k] for k in indices)
        if side == ROWS:
            return type(self)(self.values[list(indices)], labels, self.columns)
        return type(self)(self.values[:, list(indices)], self.rows, labels)

    def column_order(self) -> list[int] | None:
        """What sorts the columns like the rows, if they have the rows' labels in another order."""
        order = _order(self.columns, self.rows) if self.rows and self.columns else None
        return order if order and order != sorted(order) else None


class _Axis(NamedTuple):
    source: str
    labels: Labels
    may_be_title: bool  # a line of words above a table with no row labels


def labels_of(items: Iterable[Any]) -> Labels:
    """As text, so that 101, 101.0 and "101" agree. A tuple is a label of several levels."""

    def text(item: Any) -> str:
        return re.sub(r"^(\d+)\.0*$", r"\1", str(item).strip().strip('"'))

    return tuple(" ".join(map(text, item)) if isinstance(item, tuple) else text(item) for item in items)


def is_numbering(labels: Sequence[str]) -> bool:
    """0, 1, ... or V1, V2, ...: such labels say no more than the positions do."""
    stem = labels[0].rstrip("0123456789")
    return any(all(label == f"{stem}{k}" for k, label in enumerate(labels, start)) for start in (0, 1))


def align(
    matrices: dict[str, Labelled], square: str, axes: Iterable[tuple[str, int]], sources: Mapping[str, str]
) -> list[str]:
    """Put the columns of `square`, and the given sides of other matrices, in the order of its rows. Returns notes."""
    own, source = matrices[square], sources[square]
    if own.shape[0] == 1:
        return []
    notes = []
    if column_order := own.column_order():
        own = matrices[square] = own.taken(COLUMNS, column_order)
        notes.append(f"The columns of {source} were put in the order of its rows' labels.")
    known = [_Axis(source, labels, own.rows is None) for labels in (own.rows, own.columns) if labels]
    if own.rows and own.columns and _contradict(own.rows, own.columns):
        raise _mismatch(f"the rows of {source}", own.rows, "its columns", own.columns)
    references = [axis.labels for axis in known]
    for name, side in axes:
        labels = matrices[name].labels(side)
        order = next(filter(None, (_order(labels, wanted) for wanted in references)), None) if labels else None
        if order is None and column_order:
            raise InputError(
                f"{source} has its rows and columns in different orders, and {sources[name]} lacks the labels to "
                "tell which it follows. Sort the rows and columns alike, or label both matrices alike."
            )
        if labels and order is None:
            axis = _Axis(sources[name], labels, matrices[name].rows is None)
            for other in known:
                _require_compatible(other, axis)
            known.append(axis)
        elif labels and order and order != sorted(order):
            if _is_default(labels):
                raise InputError(
                    f"{source} has the labels 0, 1, ... in another order, so those of {sources[name]} are ambiguous: "
                    "they may be pandas' default. Sort both alike, or give the states names."
                )
            matrices[name] = matrices[name].taken(side, order)
            notes.append(f"{sources[name]} was put in the order of the labels of {source}.")
    return list(dict.fromkeys(notes))


def align_ports(
    matrices: dict[str, Labelled], letter: str, side: int, names: Labels | None, sources: Mapping[str, str]
) -> Labels | None:
    """Put this side of B or C, and of D, in the order of the ports' names. Returns those, or else the labels."""
    tables = {name: matrices[name] for name in (letter, "D") if name in matrices}
    labelled = {name: labels for name, table in tables.items() if (labels := table.labels(side))}
    labelled = {name: labels for name, labels in labelled.items() if not (labels[0] in "01" and is_numbering(labels))}
    # A lone line of words above a table may be its title, so only the matrix with states can name a single port.
    first = next(
        (name for name, labels in labelled.items() if name == letter or letter not in tables or labels[1:]), ""
    )
    wanted, origin = (names, "the ports' names") if names else (labelled.get(first), sources.get(first, ""))
    for name, labels in labelled.items() if wanted else ():
        assert wanted
        order = _order(labels, wanted)
        if order is None and _contradict(labels, wanted):
            raise _mismatch(origin, wanted, sources[name], labels)
        if order and order != sorted(order):
            if unlabelled := tables.keys() - labelled.keys():
                raise InputError(
                    f"{sources[name]} has its labels in another order than {origin}, and {sources[unlabelled.pop()]} "
                    "has none to tell which it follows. Sort them alike."
                )
            matrices[name] = tables[name].taken(side, order)
    return wanted


def require_same_places(axes: Iterable[tuple[str, Labels, Sequence[int]]]) -> None:
    """For parts of matrices, given with their indices in the whole: a label must stand for one index."""
    seen: list[tuple[str, Labels, dict[str, int]]] = []
    for source, labels, indices in axes:
        if _is_default(labels):
            continue
        places = dict(zip(labels, indices, strict=True))
        if len(places) < len(labels):
            places = {}
        for other, other_labels, other_places in seen:
            moved = [label for label, index in places.items() if other_places.get(label, index) != index]
            if moved and not (is_numbering(labels) and is_numbering(other_labels)):
                raise InputError(
                    f"{moved[0]!r} stands at index {other_places[moved[0]]} in {other}, and at {places[moved[0]]} in "
                    f"{source}. Sort both in the order that the owners agreed, or correct the block in cluster.toml."
                )
        seen.append((source, labels, places))


def _is_default(labels: Labels) -> bool:
    return labels[0] == "0" and is_numbering(labels)


def _loose(labels: Labels) -> Labels:
    """Without case and punctuation, which R and MATLAB change in a header, unless these tell labels apart."""
    loose = tuple(re.sub(r"[\W_]+|^x(?=\d{2})", "", label.casefold()) for label in labels)
    return loose if len(set(loose)) == len(set(labels)) else labels


def _order(labels: Labels, wanted: Labels) -> list[int] | None:
    """The indices that turn `labels` into `wanted`, if just one order does."""
    for spell in (tuple, _loose):
        have, want = spell(labels), spell(wanted)
        if have == want:
            return list(range(len(have)))
        places = {label: k for k, label in enumerate(have)}
        if len(places) == len(have) == len(want) and places.keys() == set(want):
            return [places[label] for label in want]
    return None


def _contradict(first: Labels, second: Labels) -> bool:
    """Whether a label of both stands in different places."""
    if order := _order(first, second):
        return order != sorted(order)
    if _is_default(first) or _is_default(second) or (is_numbering(first) and is_numbering(second)):
        return False
    places: dict[str, tuple[set[int], set[int]]] = {}
    for side, labels in enumerate((first, second)):
        for k, label in enumerate(_loose(labels)):
            places.setdefault(label, (set(), set()))[side].add(k)
    return not all(one <= other or other <= one for one, other in places.values())


def _require_compatible(first: _Axis, second: _Axis) -> None:
    """Two sides that are matched by position must not say otherwise."""
    is_titled = (first.may_be_title or second.may_be_title) and set(first.labels).isdisjoint(second.labels)
    says_nothing = is_titled or is_numbering(first.labels) or is_numbering(second.labels)
    if _contradict(first.labels, second.labels) or not (says_nothing or _order(first.labels, second.labels)):
        raise _mismatch(first.source, first.labels, second.source, second.labels)


def _mismatch(source: str, labels: Labels, other_source: str, others: Labels) -> InputError:
    k = next(k for k, (label, other) in enumerate(zip(labels, others, strict=True)) if label != other)
    cause = "are in different orders, and the square matrix has none to settle it"
    if set(labels) != set(others):
        cause = "differ"
    elif len(set(labels)) < len(labels):
        cause = "repeat, and are in different orders"
    return InputError(
        f"The labels of {source} and {other_source} {cause}: number {k + 1} is {labels[k][:40]!r} in one and "
        f"{others[k][:40]!r} in the other. Label and sort them alike, or remove the labels."
    )
