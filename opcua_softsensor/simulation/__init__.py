"""The stand-in plant, simulated or played back."""
