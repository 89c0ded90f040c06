"""From logs to a fitted configuration, with no choice left but the model."""
