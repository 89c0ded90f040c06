"""Full uncertainty on simulated plants that differ from the models as real plants do."""
