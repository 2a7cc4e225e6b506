"""The problems. No peer is imported here."""
