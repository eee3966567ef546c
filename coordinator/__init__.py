"""The coordinator: it hands out the topology and collects reports. It never opens a shard or relays state."""
