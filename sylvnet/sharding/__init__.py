"""From a whole problem in one user's hands to a plan and its shards."""
