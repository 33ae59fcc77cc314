"""What may be published from confidential logbooks. Whatever is not listed here is withheld."""
