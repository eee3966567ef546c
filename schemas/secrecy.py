"""What an owner is told of a job's secrecy, before its node sends anything."""

from sylvnet.schemas.job import Job


def secrecy(job: Job) -> str:
    if job.is_sealed:
        pooling = f"any {job.collusion} members together" if job.collusion > 1 else "any one member"
        return f"This job is sealed. It hides this owner's data from {pooling}, if all follow the protocol."
    return (
        f"This job is NOT sealed: it runs openly, by {job.first_method}, and the other members can work out much or "
        'all of this owner\'s data. To keep it secret, set method = "sealed" under [job] in every cluster.toml.'
    )
