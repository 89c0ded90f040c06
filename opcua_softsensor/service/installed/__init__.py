"""The service under the system's own manager: Windows' Service Control Manager, or systemd."""
