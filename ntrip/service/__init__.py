"""Starting, reloading and stopping; the log; systemd."""
