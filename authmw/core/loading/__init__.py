"""The plugin contract, and finding and configuring the plugins."""
