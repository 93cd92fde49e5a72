"""The result of `infer`: its members, its bands, and how it is saved."""
