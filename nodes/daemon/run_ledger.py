"""The stored count of the sealed runs that an owner's models have been in.

A model has several marks: the digests of its files, of its numbers and of each shard that was built from it. Its count
is the highest under any of them, so no other cut of the same files starts from zero.
"""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Self

from pydantic import NonNegativeInt

from sylvnet.runtime.storage import read_archive, write_archive
from sylvnet.schemas.base import Model
from sylvnet.schemas.errors import InputError

RUNS_VERSION = 2
"""Version 1 has only the number of runs, under the digests of shards."""
RUNS_FILE = "sealed-runs.npz"
_PURPOSE = "That file counts this node's sealed runs, and none starts uncounted."


class Spent(Model):
    runs: NonNegativeInt = 0
    bits: NonNegativeInt = 0
    """The most that those runs can have told a cheat, apart from the `unbounded` ones."""
    unbounded: NonNegativeInt = 0
    """The runs whose job has no such bound, or whose bound was not recorded."""

    @classmethod
    def highest(cls, counts: Iterable["Spent"]) -> Self:
        counts = [cls(), *counts]
        return cls(**{field: max(getattr(count, field) for count in counts) for field in cls.model_fields})

    def after_run(self, bits: int | None) -> "Spent":
        return Spent(runs=self.runs + 1, bits=self.bits + (bits or 0), unbounded=self.unbounded + (bits is None))


class _FirstLedger(Model):
    version: int
    runs: dict[str, NonNegativeInt]


class Ledger(Model):
    version: int = RUNS_VERSION
    by_mark: dict[str, Spent]

    @classmethod
    def load(cls, state: Path) -> Self:
        path = state / RUNS_FILE
        try:
            fields = read_archive(path, RUNS_VERSION)[0]
            if fields["version"] != 1:
                return cls.checked(fields, str(path))
            runs = _FirstLedger.checked(fields, str(path)).runs
            return cls(by_mark={shard: Spent(runs=count, unbounded=count) for shard, count in runs.items()})
        except FileNotFoundError:
            return cls(by_mark={})
        except OSError as error:
            cause = f"Cannot read {path}: {error.strerror}."
        except InputError as error:
            cause = str(error).removesuffix(".") + "."
        raise InputError(f"{cause} {_PURPOSE} Restore it, or remove it to count from zero.")

    def save(self, state: Path) -> None:
        try:
            write_archive(state / RUNS_FILE, self, {})
        except OSError as error:
            raise InputError(
                f"Cannot write {state / RUNS_FILE}: {error.strerror}. {_PURPOSE} Make the state folder writable, with "
                "room on its disk."
            ) from None

    def spent(self, marks: Iterable[str]) -> Spent:
        return Spent.highest(self.by_mark[mark] for mark in marks if mark in self.by_mark)

    def raised(self, marks: Collection[str], least: Spent) -> "Ledger":
        """With one count under all these marks, which is no lower than `least` or than any that they had."""
        spent = Spent.highest([least, self.spent(marks)])
        return Ledger(by_mark=self.by_mark | dict.fromkeys(marks, spent)) if spent.runs else self
