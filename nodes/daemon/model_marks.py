"""The marks under which a shard's sealed runs are counted, and how the count passes from one shard to the next."""

from pathlib import Path

from sylvnet.nodes.algebra.share import Shard
from sylvnet.nodes.daemon.run_ledger import Ledger, Spent
from sylvnet.nodes.daemon.run_limit import RunLimit
from sylvnet.nodes.daemon.shard_file import shard_digest, stored_manifest, stored_shard
from sylvnet.runtime.state_folder import STATE_FOLDER
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.shard import ShardManifest


def run_limit_in(folder: Path, plan: Plan, node: int, digest: str) -> RunLimit | None:
    """That of the shard in this folder, which has this digest."""
    if not plan.job.is_sealed:
        return None
    return RunLimit.of(plan, node, folder / STATE_FOLDER, _marks(stored_manifest(folder), digest))


def carry_count(folder: Path, manifest: ShardManifest, shard: Shard) -> None:
    """Call this before the new shard replaces the folder's own."""
    state = folder / STATE_FOLDER
    ledger = before = Ledger.load(state)
    if not ledger.by_mark:
        return
    inherited = Spent()
    if stored := stored_shard(folder):
        old, arrays = stored
        old_marks = _marks(old, shard_digest(arrays))
        ledger = ledger.raised(old_marks, Spent())  # an earlier release counted under the shard's digest alone
        if _is_cut_anew(old, manifest):
            inherited = ledger.spent(old_marks)
    ledger = ledger.raised(_marks(manifest, shard_digest(shard)), inherited)
    if ledger != before:
        ledger.save(state)


def _marks(manifest: ShardManifest | None, digest: str) -> set[str]:
    origin = manifest.origin if manifest else None
    return {digest, *origin.digests.values(), *origin.sources} if origin else {digest}


def _is_cut_anew(old: ShardManifest, new: ShardManifest) -> bool:
    """Whether the cluster file asks for other parts of matrices, whose files need not show that the model is one."""
    return (old.holds, old.cases) != (new.holds, new.cases) and not (old.is_subsystem and new.is_subsystem)
