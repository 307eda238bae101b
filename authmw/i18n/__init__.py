"""Translation of pages, e-mails and messages."""
