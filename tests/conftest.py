pytest_plugins = ["tests.services.kafka_fixtures"]
