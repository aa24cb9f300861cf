"""What a worker does with its records, apart from Kafka itself, and how it is run."""
