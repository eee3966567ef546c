"""A member's card, which is all that it tells the others before there is a cluster file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sylvnet.schemas.base import Model
from sylvnet.schemas.cluster import Address, AddressText, PublicKey
from sylvnet.schemas.job import MAX_DIMENSION, MOST_CASES
from sylvnet.schemas.names import Name
from sylvnet.schemas.signal_units import PortUnit

CARD_VERSION = 2
"""It adds the units. A card without any is written in version 1."""
OWN_MODEL_VERSION = 2
"""It adds the folder."""
CARD_FILE, OWN_MODEL_FILE = "card.toml", "model.toml"


class Card(Model):
    """Every field is public, also where the cluster file leaves it out. A helper's or coordinator's has no `states`."""

    version: int = 1
    name: Name
    public_key: PublicKey
    address: AddressText | None = None
    coordinator: bool = False
    states: int | None = Field(None, ge=0, le=MAX_DIMENSION)
    """At most so many, without those that will replace its `delays`."""
    delays: int = Field(0, ge=0, le=MAX_DIMENSION)
    """How many continuous ones it has."""
    inputs: tuple[Name, ...] = ()
    outputs: tuple[Name, ...] = ()
    input_units: dict[Name, Name] = Field(default_factory=dict)
    output_units: dict[Name, Name] = Field(default_factory=dict)
    derivatives: tuple[Name, ...] = ()
    """The inputs whose derivatives it needs."""
    discrete: bool = False
    sampling_time: float | None = Field(None, gt=0)
    cases: Annotated[tuple[Name, ...], Field(max_length=MOST_CASES)] = ()

    def block(self, pade: int | None) -> int:
        return (self.states or 0) + self.delays * (pade or 0)

    def port_units(self) -> tuple[list[PortUnit], list[PortUnit]]:
        """What the card says of each input, and of each output."""
        return (
            [PortUnit(signal, self.input_units.get(signal, ""), self.name) for signal in self.inputs],
            [PortUnit(signal, self.output_units.get(signal, ""), self.name) for signal in self.outputs],
        )

    @model_validator(mode="after")
    def _fits_its_role(self) -> Self:
        if self.address and Address.parse(self.address).host in ("0.0.0.0", "::"):
            raise ValueError(f"others cannot dial {self.address}: give the name or address by which they reach you")
        if self.coordinator and not self.address:
            raise ValueError("all nodes dial the coordinator, so it needs an address: pass --address HOST:PORT")
        if self.coordinator and self.states is not None:
            raise ValueError(
                "the coordinator holds no model: make one card for it, and one with --model in another folder"
            )
        if self.states is None and (self.inputs or self.outputs or self.cases or self.delays):
            raise ValueError("a card with signals or cases needs `states`: make it anew with `sylvnet card`")
        if not {*self.derivatives} <= {*self.inputs}:
            raise ValueError("`derivatives` must be among the inputs: make the card anew with `sylvnet card`")
        return self


class OwnModel(Model):
    """What stays off the card, in its owner's folder."""

    version: int = OWN_MODEL_VERSION
    model: str
    """As `card` was given it, with an absolute path."""
    folder: str | None = None
    """Where the member's folder was then, so that a copy of it can find its own model."""
    external: tuple[Name, ...] = ()
    withheld: tuple[Name, ...] = ()
    derivatives: tuple[Name, ...] = ()
    """Those that the owner asked for, beyond what the model itself needs."""
