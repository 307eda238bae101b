"""The control panel. Each of its three folders is a feature that is always on."""
