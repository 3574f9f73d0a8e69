"""Scanned proton pencil beams, and the closed-form moments of their dose."""
