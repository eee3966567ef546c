"""What is done to a model between reading it and cutting it into shards."""
