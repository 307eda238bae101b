"""The control panel and the account page."""
