"""What nodes and the coordinator agree on: jobs, clusters, stored files and the wire protocol."""
