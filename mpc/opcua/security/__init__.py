"""Certificates, trust, users and logins."""
