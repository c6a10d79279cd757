"""The papers' figures and claims, measured again."""
