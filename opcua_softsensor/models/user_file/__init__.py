"""A user's own model: one Python file, in which every mistake is reported with its line."""

from opcua_softsensor.models.user_file.loading import load_user_process, model_file

__all__ = ["load_user_process", "model_file"]
