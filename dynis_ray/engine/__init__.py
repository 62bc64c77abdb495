"""Cutting replications into shards and driving them over workers. No queueing theory is here."""
