"""Which protocol a committee runs."""

from collections.abc import Sequence

from sylvnet.nodes.methods.sealed.secret.channels import Channels
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.masked.committee import MaskedCommittee
from sylvnet.nodes.methods.sealed.secret.masked.masks import Masks
from sylvnet.nodes.methods.sealed.secret.padded.committee import PaddedCommittee
from sylvnet.nodes.methods.sealed.secret.padded.trio import Trio
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.keys import Keyring


async def form_committee(net: Network, members: Sequence[int], keyring: Keyring, context: bytes) -> Committee:
    """Three members take the fewest rounds if the first is a neighbour of the others."""
    channels = await Channels.agree(net, keyring, range(net.size) if net.node in members else members, context)
    if len(members) == 3:
        return PaddedCommittee(net, channels, await Trio.agree(channels, members))
    return MaskedCommittee(channels, members, await Masks.agree(channels, net.node, members))
